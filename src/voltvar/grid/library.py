"""Loading the OpenDSS library so that a second thread can use it.

Its Pascal runtime keeps the address of the C environment as it was at loading, and reads it again
whenever a new thread calls in. Setting a variable afterwards, as importing torch does, can free
that memory, and the thread then crashes the process.
"""

from __future__ import annotations

import ctypes
import itertools
import sys


def _pin_environment() -> None:
    """Move the environment's table to memory that the C library will never free."""
    libc = ctypes.CDLL(None)
    environ = ctypes.c_void_p.in_dll(libc, "environ")
    table = ctypes.cast(environ, ctypes.POINTER(ctypes.c_void_p))
    count = next(i for i in itertools.count() if not table[i])
    size = (count + 1) * ctypes.sizeof(ctypes.c_void_p)
    libc.malloc.restype, libc.malloc.argtypes = ctypes.c_void_p, [ctypes.c_size_t]
    copy = libc.malloc(size)
    ctypes.memmove(copy, environ, size)
    environ.value = copy


if sys.platform == "linux" and "dss_python_backend" not in sys.modules:
    _pin_environment()

import opendssdirect  # noqa: E402

new_context = opendssdirect.NewContext
DssError = opendssdirect.DSSException
