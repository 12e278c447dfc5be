"""Keeping the libraries' thread pools idle, and counting the stages' CPU time."""

import functools
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from threading import Lock

import cv2
import scipy.linalg  # noqa: F401 - numba's kernels call its BLAS, which must be loaded to be found
from threadpoolctl import ThreadpoolController


class _PoolLimit:
    """The pools belong to the process, so the first caller in limits them, and the last one out restores them."""

    def __init__(self) -> None:
        self._lock, self._callers, self._restore = Lock(), 0, ExitStack()

    @functools.cached_property
    def _blas(self) -> ThreadpoolController:
        return ThreadpoolController().select(user_api="blas")

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._callers:
                self._restore.callback(cv2.setNumThreads, cv2.getNumThreads())
                cv2.setNumThreads(1)
                self._restore.enter_context(self._blas.limit(limits=1))
            self._callers += 1
        try:
            yield
        finally:
            with self._lock:
                self._callers -= 1
                if not self._callers:
                    self._restore.close()


without_thread_pools = _PoolLimit()
"""A context in which BLAS and OpenCV work on the calling thread. On arrays as small as ours, their pools only spin."""


class Stopwatch:
    """CPU time over all of the process's threads, by stage."""

    def __init__(self, *stages: str) -> None:
        self._seconds, self._since = dict.fromkeys(stages, 0.0), 0.0

    def start(self) -> None:
        """What went before is no stage's work."""
        self._since = time.process_time()

    def charge(self, stage: str) -> None:
        """Add the time since the last call to a stage's."""
        earlier, self._since = self._since, time.process_time()
        self._seconds[stage] += self._since - earlier

    def take(self) -> dict[str, float]:
        """Each stage's seconds. They then count from zero again."""
        seconds, self._seconds = self._seconds, dict.fromkeys(self._seconds, 0.0)
        return seconds
