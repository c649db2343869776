"""Keeps the engine's view of the environment valid.

The engine remembers the address of the C environment when it loads, and reads it again in each
new thread. Setting a new variable can move and free that array, and the read then crashes.
"""

import ctypes
import sys


def pin_environment() -> None:
    """Move the environment to an array that is never freed. Later additions copy from it."""
    if sys.platform != "linux":
        return
    libc = ctypes.CDLL(None)
    environ = ctypes.POINTER(ctypes.c_void_p).in_dll(libc, "environ")
    count = 0
    while environ[count]:
        count += 1
    libc.calloc.restype = ctypes.c_void_p
    copy = libc.calloc(count + 1, ctypes.sizeof(ctypes.c_void_p))
    ctypes.memmove(copy, environ, count * ctypes.sizeof(ctypes.c_void_p))
    ctypes.c_void_p.in_dll(libc, "environ").value = copy
