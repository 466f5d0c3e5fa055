"""The HELICS library. If it does not load, `require_helics` says why, and what to do."""

from __future__ import annotations

from typing import Any

from voltvar.errors import RunError

h: Any = None
HelicsError: type[Exception] = RunError
_failure = ""

try:
    import helics
except Exception as error:  # it raises OSError, or a bare Exception, for a library that is missing
    _failure = f"{type(error).__name__}: {error}".splitlines()[0]
else:
    h, HelicsError = helics, helics.HelicsException


def require_helics() -> None:
    """Raise `RunError` if the library did not load."""
    if _failure:
        raise RunError(
            f"the HELICS library cannot be loaded ({_failure})",
            remedy="On Windows, install the Microsoft Visual C++ Redistributable (x64), and use a "
            "64-bit Python. Otherwise unset PYHELICS_INSTALL and HELICS_INSTALL, and run `pip "
            "install --force-reinstall helics`. `voltvar run --engine local` needs no HELICS.",
        )
