"""Keep BLAS, OpenCV and the memory allocator from wasting the cores that the stages share."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import cv2
import numpy as np
from threadpoolctl import ThreadpoolController

HEAP_BYTES = 31 << 20  # just under the most to which glibc lets its threshold rise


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
    """For a run whose stages have threads of their own, which idle pools would spin against."""
    with one_blas_thread, _one_opencv_thread:
        yield


def reuse_freed_memory() -> None:
    """Make glibc keep the memory of large arrays for the next ones, which is much quicker.

    It maps each afresh, page by page, until it has seen a larger one freed.
    """
    np.empty(HEAP_BYTES, np.uint8)
