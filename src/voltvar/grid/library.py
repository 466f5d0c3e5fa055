"""Loading the OpenDSS library so that a second thread can use it.

Its Pascal runtime keeps the address of the C environment as it was at loading, and reads it again
whenever a new thread calls in. Setting a variable afterwards, as importing torch does, can free
that memory, and the thread then crashes the process.
"""

from __future__ import annotations

import contextlib
import ctypes
import itertools
import os
import struct
import sys
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

_LOADED_SEGMENT, _WRITABLE = 1, 2


def _pin_environment() -> int:
    """Move the environment's table to memory that the C library will never free, and return it."""
    libc = ctypes.CDLL(None)
    environ = ctypes.c_void_p.in_dll(libc, "environ")
    table = ctypes.cast(environ, ctypes.POINTER(ctypes.c_void_p))
    count = next(i for i in itertools.count() if not table[i])
    size = (count + 1) * ctypes.sizeof(ctypes.c_void_p)
    libc.malloc.restype, libc.malloc.argtypes = ctypes.c_void_p, [ctypes.c_size_t]
    copy = libc.malloc(size)
    ctypes.memmove(copy, environ, size)
    environ.value = copy
    return int(copy)


def _point_loaded_library_to(table: int) -> None:
    """Give the table to a library that the caller loaded first, which may hold a freed address.

    It does not say where it keeps the address. A copy that is loaded now shows the places.
    """
    mapped = Path("/proc/self/maps").read_text(errors="surrogateescape").splitlines()
    path = next(line.split(maxsplit=5)[5] for line in mapped if "/libdss_capi" in line)
    image = Path(path).read_bytes()
    # The temporary folder may forbid running code, but conda's Python has no files in memory.
    in_memory = getattr(os, "memfd_create", None)
    with os.fdopen(in_memory("dss_capi"), "wb") if in_memory else TemporaryFile() as file:
        file.write(image)
        file.flush()
        libraries = ctypes.CDLL(path), ctypes.CDLL(f"/proc/self/fd/{file.fileno()}")
    # A handle points at the loader's record of the library, which starts with its address.
    loaded, copy = (ctypes.c_size_t.from_address(each._handle).value for each in libraries)
    first_header, header_size, headers = struct.unpack_from("<Q14xHH", image, 32)  # ELF64
    for i in range(headers):
        kind, flags, start, size = struct.unpack_from(
            "<II8xQ16xQ", image, first_header + i * header_size
        )
        if kind == _LOADED_SEGMENT and flags & _WRITABLE:
            for place in range(start + -start % 8, start + size - 7, 8):
                if ctypes.c_size_t.from_address(copy + place).value == table:
                    ctypes.c_size_t.from_address(loaded + place).value = table


if sys.platform == "linux":
    _table = _pin_environment()
    if "dss_python_backend" in sys.modules and sys.maxsize > 2**32:
        with contextlib.suppress(OSError, StopIteration):  # then it stays as it was
            _point_loaded_library_to(_table)

import opendssdirect  # noqa: E402

DssError = opendssdirect.DSSException
TOO_MANY_CONTROL_ITERATIONS = 485  # the first argument of such an error


def new_context() -> Any:
    """Return a new engine. Left to itself, OpenDSS would go back to the directory of its import."""
    opendssdirect.Basic.AllowChangeDir(False)
    return opendssdirect.NewContext()
