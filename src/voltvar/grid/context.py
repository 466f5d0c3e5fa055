"""One private OpenDSS engine, and the few low-level reads that the rest of this package needs."""

from __future__ import annotations

import hashlib
import math
import re
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from voltvar.arrays import Complexes, Floats
from voltvar.grid.library import DssError, new_context

_WHOLE_MATRIX = 2
#: The library never frees a context, so each new engine empties those that are no longer used.
_retired: list[Any] = []


class DssContext:
    """An OpenDSS context that opens no window, runs no program and never changes directory."""

    def __init__(self) -> None:
        while _retired:
            _retired.pop().Text.Command("clear")
        self.dss: Any = new_context()
        weakref.finalize(self, _retired.append, self.dss)
        self.confine()
        #: Of the model's lines and data files, to tell whether it has changed.
        self.model_digest = hashlib.sha256()
        self._bound: list[Floats] = []
        self._pointer = self.dss.dss_ffi.new("double**")
        self._volts_place: tuple[Any, int] | None = None

    def confine(self) -> None:
        """Forbid what a script must not do. The caller's own engines share these switches."""
        basic = self.dss.Basic
        for allow in (basic.AllowChangeDir, basic.AllowDOScmd, basic.AllowEditor, basic.AllowForms):
            allow(False)

    def ask(self, question: str) -> str:
        """Return the answer to a `get` or `?` command."""
        self.command(question)
        return str(self.dss.Text.Result())

    def numbers(self, element: str, name: str) -> list[float]:
        """Return a numeric property of any object, such as a shape."""
        return [
            float(x)
            for x in self.ask(f'? "{element}.{name}"').strip("[] ").replace(",", " ").split()
        ]

    def stated(self) -> set[str]:
        """Return the active element's properties that the model gave, such as ``Bus1``."""
        return set(re.findall(r'"([^"]+)"\s*:', self.dss.Element.ToJSON()))

    def command(self, text: str) -> None:
        self.dss.Text.Command(text)

    def names(self, kind: str) -> list[str]:
        """Return the enabled circuit elements of a class, as ``Class.name``, in model order."""
        return [f"{kind}.{self.dss.ActiveClass.Name()}" for _ in self.walk(kind)]

    def walk(self, kind: str) -> Iterator[Any]:
        """Make each enabled element of a class the active one in turn, and yield the interface.

        With thousands of them this is many times quicker than selecting each by its name.
        """
        self.dss.Circuit.SetActiveClass(kind)
        found = self.dss.ActiveClass.First()
        while found:
            if self.dss.CktElement.Enabled():
                yield self.dss.CktElement
            found = self.dss.ActiveClass.Next()

    def count(self, kind: str) -> int:
        """Return how many objects of a class there are, enabled or not."""
        self.dss.Circuit.SetActiveClass(kind)
        return int(self.dss.ActiveClass.Count())

    def has(self, element: str) -> bool:
        """Return whether there is such a circuit element, enabled or not."""
        try:
            return bool(self.dss.Circuit.SetActiveElement(element) >= 0)
        except DssError:
            return False

    def is_enabled(self, element: str) -> bool:
        return self.has(element) and bool(self.dss.CktElement.Enabled())

    def select(self, element: str) -> Any:
        """Make an element the active one, and return the interface to it."""
        self.dss.Circuit.SetActiveElement(element)
        return self.dss.CktElement

    def text(self, name: str) -> str:
        """Return a property of the active element."""
        library = self.dss.dss_lib  # the wrapper takes longer than the engine, for a large model
        library.DSSProperty_Set_Name(name.encode())
        value = library.DSSProperty_Get_Val()
        if library.Error_Get_NumberPtr()[0]:
            return str(self.dss.Properties.Value(name))  # raises the error
        return str(self.dss.dss_ffi.string(value).decode()) if value else ""

    def number(self, name: str) -> float:
        try:
            return float(self.text(name))
        except ValueError:  # OpenDSS writes dashes for what is not a number
            return math.nan

    def flag(self, name: str) -> bool:
        return self.text(name).lower().startswith(("y", "t"))

    def items(self, name: str) -> list[str]:
        return self.text(name).strip("[]() ").replace(",", " ").split()

    def edit(self, element: str, changes: str) -> None:
        self.command(f'edit "{element}" {changes}')

    def conductors(self, element: str) -> list[tuple[str, int]]:
        """Return the bus and node of each of an element's conductors, terminal by terminal."""
        active = self.select(element)
        buses = [name.split(".")[0].lower() for name in active.BusNames()]
        width = active.NumConductors()
        return [(buses[i // width], int(node)) for i, node in enumerate(active.NodeOrder())]

    def primitive_admittance(self) -> Complexes:
        """Return the active element's admittance matrix, in siemens."""
        values = np.array(self.dss.CktElement.YPrim()).view(np.complex128)
        size = round(len(values) ** 0.5)
        return values.reshape(size, size).T

    def node_names(self) -> list[str]:
        """Return ``bus.node`` for each voltage, after the ground, which is named ``0``."""
        return ["0", *(name.lower() for name in self.dss.Circuit.YNodeOrder())]

    def node_volts(self) -> Complexes:
        """Return a view of the engine's own voltages. It holds only until the next solve."""
        library = self.dss.dss_lib
        library.YMatrix_getVpointer(self._pointer)
        place = (self._pointer[0], library.Circuit_Get_NumNodes())
        if place != self._volts_place:  # a new view for each solve would slow small feeders
            self._volts_place = place
            self._volts: Complexes = self._view(self._pointer[0])
        return self._volts

    def build_admittance(self) -> None:
        self.dss.YMatrix.BuildYMatrixD(_WHOLE_MATRIX, True)

    def admittance(self) -> Any:
        """Return the system's admittance matrix, with an empty row and column for the ground."""
        values, rows, starts = self.dss.YMatrix.getYsparse()
        size = len(starts)
        return sparse.csc_matrix((values, rows + 1, np.r_[0, starts]), shape=(size, size))

    def source_amps(self) -> Complexes:
        """Return the Norton currents of the sources."""
        self.dss.YMatrix.ZeroInjCurr()
        self.dss.YMatrix.GetSourceInjCurrents()
        return self._view(self.dss.YMatrix.IVector()).copy()

    def bind_shape(self, name: str, p: Floats, q: Floats) -> None:
        """Make a one-point load shape that reads the first element of each array in place.

        Setting every load then takes one array assignment and leaves the admittance matrix alone.
        """
        self.command(f"new loadshape.{name} npts=1 interval=1 mult=[1]")
        self.dss.LoadShape.Name(name)
        ffi = self.dss.dss_ffi
        pointers = [ffi.cast("double*", array.ctypes.data) for array in (p, q)]
        self.dss.dss_lib.LoadShapes_Set_Points(1, ffi.NULL, *pointers, True, False, 1)
        self._bound += [p, q]  # the engine does not own this memory

    def _view(self, pointer: Any) -> Complexes:
        size = 16 * (self.dss.Circuit.NumNodes() + 1)
        return np.frombuffer(self.dss.dss_ffi.buffer(pointer, size), dtype=np.complex128)
