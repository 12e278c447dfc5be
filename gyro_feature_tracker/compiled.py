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
_HAS_KERNELS = re.compile(r"^(@|def )\w*kernel\b", re.MULTILINE)
_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first use, cache on disk, and release the GIL. Division by zero gives infinity, as in NumPy."""
    dispatcher: Any = numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    # numba watches only a kernel's own file, so after an upgrade it would keep old copies of the kernels that it calls.
    with contextlib.suppress(AttributeError):
        dispatcher._cache._cache_file._source_stamp = _digest(Path(function.__code__.co_filename))
    return cast(Function, dispatcher)


def fast_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that its loops vectorize."""
    return kernel(function, fastmath=_FAST_MATH)


@functools.cache
def _digest(path: Path) -> str:
    """Of a file, and of every file of kernels that it imports, directly or not."""
    found, waiting = {path}, [path]
    while waiting:
        new = _imports(waiting.pop()) - found
        found |= new
        waiting += new
    sources = (each.read_text(encoding="utf-8") for each in sorted(found))
    return hashlib.sha256("".join(filter(_HAS_KERNELS.search, sources)).encode()).hexdigest()


@functools.cache
def _imports(path: Path) -> frozenset[Path]:
    """The files that a file imports by relative names."""
    files = set()
    for dots, module, names in _RELATIVE_IMPORT.findall(path.read_text(encoding="utf-8")):
        base = path.parents[len(dots) - 1].joinpath(*module.split("."))
        files |= {base.with_suffix(".py"), *(base / f"{name}.py" for name in re.findall(r"\w+", names))}
    return frozenset(filter(Path.is_file, files))
