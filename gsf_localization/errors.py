"""The one error that bad input raises, and the import of optional packages."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """A file, message or setting cannot be used. The text names the cause and the cure."""


def require(module: str, cure: str) -> ModuleType:
    """Import a package that only some uses need, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.split(".")[0]
        raise InputError(f"the package {package} is not installed: {cure}") from error


class Note(str):
    """A line for a reader's ``warn`` that tells what was done, and of nothing amiss."""
