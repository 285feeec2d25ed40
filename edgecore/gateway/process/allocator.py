"""Keeps the C library from holding on to memory that the gateway has freed."""

import ctypes
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from glibc's malloc.h
_OWN_MAPPING_FROM = 2**18  # bytes
_MOST_SPARE = 2**22  # bytes at the top of the heap


def hold_little_memory() -> None:
    """Left alone, glibc takes ever larger blocks from its heap once such a block has been freed,
    and gives each thread a heap of its own. A reply or a reload then leaves its size behind."""
    if platform.libc_ver()[0] == "glibc":
        set_option = ctypes.CDLL(None).mallopt
        set_option(_M_MMAP_THRESHOLD, _OWN_MAPPING_FROM)
        set_option(_M_TRIM_THRESHOLD, _MOST_SPARE)
        set_option(_M_ARENA_MAX, 1)


def return_freed_memory() -> None:
    """Gives the system the free pages within the heap too."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
