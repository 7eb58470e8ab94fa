"""What Python and the C library need to be told by a process that commits several times a second, for months."""

import contextlib
import ctypes
import gc
import sys

_M_ARENA_MAX = -8


def share_one_heap() -> None:
    """glibc would give each thread a heap of its own, and the holes in each would creep up for weeks."""
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def avoid_pauses() -> None:
    """Call it when the imports are done."""
    gc.freeze()  # a full collection of all that is imported takes 0.1 s
    sys.setswitchinterval(0.0005)  # SQLite and NumPy give up the GIL at each call, and would wait 5 ms to have it back


def give_back_memory() -> None:
    """glibc keeps the most that has ever been needed. Other C libraries lack the call."""
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
