"""Keep BLAS, OpenCV and the allocator from wasting cores, and tell how much memory is left."""

import ctypes
import math
import os
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from threadpoolctl import ThreadpoolController

HEAP_BYTES = 31 << 20  # just under the most to which glibc lets its threshold rise

CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


class _Limit:
    """A process-wide limit, set by the first thread to enter and lifted by the last to leave."""

    def __init__(self, impose: Callable[[], Callable[[], None]]):
        self._impose = impose
        self._lock = threading.Lock()
        self._lifts: list[Callable[[], None]] = []  # for each entry; only the first does anything

    def __enter__(self) -> None:
        with self._lock:
            self._lifts.append((lambda: None) if self._lifts else self._impose())

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._lifts.pop()()


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def _limit_opencv() -> Callable[[], None]:
    before = cv2.getNumThreads()
    cv2.setNumThreads(1)
    return lambda: cv2.setNumThreads(before)


# BLAS's threads gain nothing on these small products, and would make rounding depend on them.
one_blas_thread = _Limit(lambda: _blas().limit(limits=1).restore_original_limits)
_one_opencv_thread = _Limit(_limit_opencv)


@contextmanager
def frugal_libraries() -> Iterator[None]:
    """Hold BLAS and OpenCV to one thread, or their idle pools would spin against the stages."""
    with one_blas_thread, _one_opencv_thread:
        yield


def reuse_freed_memory() -> None:
    """Make glibc keep the memory of large arrays for the next ones, which is much quicker.

    It maps each afresh, page by page, until it has seen a larger one freed.
    """
    np.empty(HEAP_BYTES, np.uint8)


def available_bytes() -> float:
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # a MEMORYSTATUSEX, which begins with its own size
        ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        return status[2] or math.inf
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(address_space)
    with suppress(OSError):
        found = re.findall(rb"MemAvailable: +(\d+)", Path("/proc/meminfo").read_bytes())
        limits += [1024 * int(kilobytes) for kilobytes in found]
    for name in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_bytes()))
    return min(limits)
