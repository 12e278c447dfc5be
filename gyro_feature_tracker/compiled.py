"""The decorators that turn a Python function into a compiled kernel, and the kernels' cache."""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, cast

from numba.core import caching
from numba.core.runtime.nrt import rtsys

from .dispatch import Kernel

with contextlib.suppress(ImportError):  # Windows has none
    import fcntl

Function = TypeVar("Function", bound=Callable[..., Any])

# Every fast-math licence but the two that assume no NaN or infinity: NaN marks "no result" here.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz", "afn"}
_REPORT_PERIOD = 5.0
_log = logging.getLogger(__name__)
_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first use, cache on disk, and release the GIL. Division by zero gives infinity, as in NumPy."""
    options = {"nopython": True, "nogil": True, "error_model": "numpy", "fastmath": False, "_nrt": True} | options
    dispatcher = Kernel(function, {"forceinline": False, "no_cfunc_wrapper": True} | options)
    dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


def fast_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that its loops vectorize."""
    return kernel(function, fastmath=_FAST_MATH)


def fast_inner_kernel(function: Function) -> Function:
    """A `fast_kernel` that allocates nothing, and so counts no references. It is inlined: passing arrays is dear."""
    return kernel(function, fastmath=_FAST_MATH, _nrt=False, forceinline=True)


def inline_kernel(function: Function) -> Function:
    """As a `fast_inner_kernel`, but it rounds as written."""
    return kernel(function, _nrt=False, forceinline=True)


def all_were_kept() -> bool:
    """Whether every kernel that this process has compiled is on disk for the next."""
    return _state.all_kept


@contextlib.contextmanager
def if_compiled() -> Iterator[None]:
    """A block that ends quietly at the first kernel that is not in the cache."""
    _state.may_compile = False
    try:
        with contextlib.suppress(_NotCompiledError):
            yield
    finally:
        _state.may_compile = True


class _NotCompiledError(Exception):
    pass


@dataclass
class _State:
    may_compile: bool = True
    all_kept: bool = True
    count: int = 0
    began_at: float | None = None
    reported_at: float = 0.0

    def begin(self) -> None:
        if not self.may_compile:
            raise _NotCompiledError
        if self.began_at is None or time.monotonic() - self.reported_at > 12 * _REPORT_PERIOD:
            self.began_at = self.reported_at = time.monotonic()

    def finish(self, module: str) -> None:
        self.count += 1
        if (now := time.monotonic()) - self.reported_at > _REPORT_PERIOD:
            self.reported_at, seconds = now, now - (self.began_at or now)
            _log.info("Compiling kernels, once for this machine: %d in %.0f s, now at %s", self.count, seconds, module)


_state = _State()
_InTree: Any = getattr(caching, "InTreeCacheLocator", None) or vars(caching)["_InTreeCacheLocator"]


class _ReadOnlyInTree(_InTree):  # type: ignore[misc]
    """The last resort, where numba would refuse to define the kernel."""

    @classmethod
    def from_function(cls, function: Any, file: str) -> Any:
        return cls(function, file)


class _Storage(caching.CompileResultCacheImpl):
    _locator_classes = [*caching.CacheImpl._locator_classes, _ReadOnlyInTree]  # noqa: RUF012


class _Cache(caching.FunctionCache):
    """numba's, but it follows a kernel's imports, reads what an installer left read-only, and survives a bad disk."""

    _impl_class: Any = _Storage

    def __init__(self, function: Any) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        source, self._module = Path(function.__code__.co_filename), function.__module__.partition(".")[2]
        folders = [self.cache_path]
        if not (os.access(source.parent, os.W_OK) or self.cache_path == str(source.with_name("__pycache__"))):
            folders.append(str(source.with_name("__pycache__")))
        # numba watches only a kernel's own file, so it would keep old copies of the kernels that it calls.
        index: Any = caching.IndexDataCacheFile
        self._files = [index(folder, self._impl.filename_base, _digest(source)) for folder in folders]

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Of several processes that need this kernel, one compiles it and the others then load it."""
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(OSError, NameError):
                file = stack.enter_context(Path(self.cache_path, f"{self._impl.filename_base}.lock").open("ab"))
                fcntl.flock(file, fcntl.LOCK_EX)
            yield

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)  # numba's own would also load the compiler's registries, which take 10 MB
        for file in self._files:
            self._cache_file = file
            with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                if (found := self._load_overload(sig, target_context)) is not None:  # type: ignore[no-untyped-call]
                    return found
        _state.begin()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        self._cache_file = self._files[0]
        try:
            try:
                super().save_overload(sig, data)  # type: ignore[no-untyped-call]
            except (EOFError, pickle.UnpicklingError):  # an index that a power loss cut short
                self.flush()  # type: ignore[no-untyped-call]
                super().save_overload(sig, data)  # type: ignore[no-untyped-call]
        except OSError as error:
            if _state.all_kept:
                _log.warning(
                    "Compiled kernels cannot be kept in %s (%s), so each start compiles them again. Set "
                    "NUMBA_CACHE_DIR to a folder that can be written.", self.cache_path, error.strerror,
                )  # fmt: skip
            _state.all_kept = False
        _state.finish(self._module)


@functools.cache
def _digest(path: Path) -> str:
    """Of a file, and of every file that it imports, directly or not: a kernel also holds their constants."""
    found, waiting = {path}, [path]
    while waiting:
        new = _imports(waiting.pop()) - found
        found |= new
        waiting += new
    return hashlib.sha256(b"".join(each.read_bytes() for each in sorted(found))).hexdigest()


@functools.cache
def _imports(path: Path) -> frozenset[Path]:
    """The files that a file imports by relative names."""
    files = set()
    for dots, module, names in _RELATIVE_IMPORT.findall(path.read_text(encoding="utf-8")):
        base = path.parents[len(dots) - 1].joinpath(*module.split("."))
        files |= {base.with_suffix(".py"), *(base / f"{name}.py" for name in re.findall(r"\w+", names))}
    return frozenset(filter(Path.is_file, files))
