"""The decorators that turn a Python function into a compiled kernel."""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Every fast-math licence but the two that assume no NaN or infinity: NaN marks "no result" here.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz", "afn"}
_HAS_KERNELS = re.compile(rb"\n(@|def )\w*kernel\b")


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first use, cache on disk, and release the GIL. Division by zero gives infinity, as in NumPy."""
    dispatcher: Any = numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    # numba watches only a kernel's own file, so after an upgrade it would keep old copies of the kernels that it calls.
    with contextlib.suppress(AttributeError):
        index = dispatcher._cache._cache_file
        index._source_stamp = index._source_stamp, _all_kernels_digest()
    return cast(Function, dispatcher)


def fast_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that its loops vectorize."""
    return kernel(function, fastmath=_FAST_MATH)


@functools.cache
def _all_kernels_digest() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    return hashlib.sha256(b"".join(filter(_HAS_KERNELS.search, sources))).hexdigest()
