"""Tells numerical trouble, which wild measurements can cause, from a programming error."""

import re
import traceback
import warnings

import numpy as np

_OUT_OF_DOMAIN = re.compile(
    "math domain error|expected a (positive|nonnegative|finite) input|expected a number in range"
    "|cannot convert float NaN"
)
"""How ``math`` words a ValueError for a value that is out of its range, up to Python 3.14."""
_WRONG_SHAPE = "dimension"
"""NumPy's linear algebra raises its one error for that too."""


class InternalErrorWarning(RuntimeWarning):
    """A bug of ours, which the filter has survived. The text holds the traceback."""


def is_numerical(error: Exception) -> bool:
    """Whether values caused it: an overflow, a NaN, or a covariance that is not positive."""
    if isinstance(error, np.linalg.LinAlgError):
        return _WRONG_SHAPE not in str(error)
    if isinstance(error, ValueError):
        return bool(_OUT_OF_DOMAIN.match(str(error)))
    return isinstance(error, ArithmeticError)


def report_if_bug(error: Exception) -> None:
    """For a caller that goes on in either case. Tests turn this warning into an error."""
    if isinstance(error, InternalErrorWarning):
        raise error
    if not is_numerical(error):
        trace = "".join(traceback.format_exception(error))
        warnings.warn(
            f"internal error ({type(error).__name__}): a bug in gsf_localization, not in its "
            f"input; please report it with this traceback\n{trace}",
            InternalErrorWarning,
            stacklevel=2,
        )
