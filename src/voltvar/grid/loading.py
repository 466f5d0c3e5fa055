"""The loading of lines and transformers."""

from __future__ import annotations

import math

import numpy as np

from voltvar.grid.context import DssContext

_RATED_CLASSES = ("line", "transformer", "autotrans")


class Loading:
    """Compares each phase current at an element's first terminal with its ``normamps``."""

    def __init__(self, engine: DssContext) -> None:
        self._elements = engine.dss.PDElements
        # Read in place, since the wrapper's list would cost a large feeder more than the currents.
        self._calculate = engine.dss.dss_lib.PDElements_Get_AllPctNorm_GR
        self._result, self._ffi = self._elements._api_util.gr_float64_pointers, engine.dss.dss_ffi
        self._names: list[str] = []
        self._is_rated = np.zeros(0)

    def worst(self) -> tuple[float, str | None]:
        """Return the highest loading in the last solution, in pu, and the element that has it."""
        self._calculate(False)
        values, count = self._result
        percent = np.frombuffer(self._ffi.buffer(values[0], 8 * count[0]))
        if len(percent) != len(self._names):  # an event may have added an element
            self._names = [name.lower() for name in self._elements.AllNames()]
            self._is_rated = np.array([n.split(".")[0] in _RATED_CLASSES for n in self._names])
        if not self._names:  # a model with no line or transformer
            return math.nan, None
        percent = percent * self._is_rated
        worst = int(percent.argmax())
        worst_pu = percent.item(worst) / 100
        return (worst_pu, self._names[worst]) if worst_pu > 0 else (math.nan, None)
