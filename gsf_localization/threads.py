"""On matrices as small as ours, the threads of NumPy's BLAS only spin, at twice the CPU.

Our programs switch them off as they start. Under the Python API they are the caller's, so they are
held back only while we work.
"""

import os
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any


@cache
def _controller() -> Any:
    if os.environ.get("OPENBLAS_NUM_THREADS") == "1":
        return None
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:
        return None
    return ThreadpoolController().select(user_api="blas")


def one_thread() -> AbstractContextManager[Any]:
    return _controller().limit(limits=1) if _controller() else nullcontext()
