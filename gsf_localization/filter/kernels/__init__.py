"""The mixture's linear algebra: in C where that has been compiled, and else by its twins in NumPy.

``by_numpy`` describes each kernel. ``GSF_KERNELS=numpy`` in the environment chooses the twins.
"""

import os
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

np.empty(2**21)  # once glibc has freed a block this large, it stops unmapping the filter's arrays


def _chosen() -> tuple[ModuleType, str]:
    """Also which it is, in words."""
    if os.environ.get("GSF_KERNELS") == "numpy":
        return import_module(f"{__name__}.by_numpy"), "NumPy, as GSF_KERNELS says"
    try:
        return import_module(f"{__name__}.compiled"), "the C extension"
    except ImportError:
        cure = "for less CPU, install again with a C compiler and Python's headers"
        return import_module(f"{__name__}.by_numpy"), f"NumPy: {cure}"


if TYPE_CHECKING:
    from gsf_localization.filter.kernels import by_numpy as kernels

    IN_USE: str
else:
    kernels, IN_USE = _chosen()

__all__ = ["IN_USE", "kernels"]
