"""Cheap copies, which checkpoints and the node's ticks make by the thousand."""

from typing import Any, TypeVar

_Value = TypeVar("_Value")


def copied(value: _Value, **changes: Any) -> _Value:
    """As ``copy.copy`` or ``replace``, but with no checks, and several times as fast."""
    twin = object.__new__(type(value))
    object.__setattr__(twin, "__dict__", value.__dict__ | changes)
    return twin
