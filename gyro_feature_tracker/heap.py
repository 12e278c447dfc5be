"""When glibc gives freed memory back to the system. Under another allocator these do nothing."""

import ctypes

import numpy as np


def keep_freed_memory() -> None:
    """Free one large block: glibc returns memory to the system once twice the largest such block is free.

    A keyframe's matrices would otherwise be paged in anew each time, which takes as long as filling them.
    """
    np.empty(8_000_000, np.uint8)


def return_freed_memory() -> None:
    """Such as a start's images, or a refinement's matrices. By itself, glibc returns only the top of its heap."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
