"""The circuit's load level and price, by which storage and generators can be dispatched.

OpenDSS updates both only in its own time loop (`SolveDaily` in SolutionAlgs.pas).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from voltvar.grid.context import DssContext
from voltvar.grid.loads import default_growth
from voltvar.grid.shapes import Shape, read_series, read_shape


class DispatchSignals:
    """Read it from a model whose `loadmult` and `year` are still its own."""

    def __init__(self, engine: DssContext) -> None:
        self._engine = engine
        yearly = engine.ask("get defaultyearly")
        by_year = yearly.lower() != "default"
        shape = read_shape(engine, yearly if by_year else engine.ask("get defaultdaily"))
        scale = default_growth(engine) * (1 if by_year else engine.dss.Solution.LoadMult())
        self._level = replace(shape, p=scale * shape.p)
        curve = engine.ask("get pricecurve")
        self._price = read_series(engine, f"priceshape.{curve}", "price") if curve else None
        self._level_now = np.zeros(1)
        #: The generators that run from a load level, with that level.
        self._generators: dict[str, float] = {}

    def running(self, generator: str) -> tuple[Shape, float] | None:
        """Return a generator's signal and the least at which it runs. None means always."""
        mode, least = self._dispatch(generator)
        if not least:
            return None
        fixed = Shape(np.ones(1), np.array([float(self._engine.ask("get pricesignal"))]))
        signal = self._level if mode == "loadlevel" else self._price or fixed
        return signal, least

    def connect(self) -> bool:
        """Make the model's enabled elements follow `apply`, and return whether any does."""
        engine, followed = self._engine, False
        for storage in engine.names("Storage"):
            engine.select(storage)
            mode = engine.text("dispmode").lower()
            if mode == "loadlevel":  # its triggers treat a shape of its own in the same way
                engine.bind_shape(f"voltvar_level_{storage[8:]}", self._level_now, self._level_now)
                engine.edit(storage, f'dispmode=default yearly="voltvar_level_{storage[8:]}"')
            followed |= mode in ("loadlevel", "price")
        for generator in engine.names("Generator"):
            mode, least = self._dispatch(generator)
            if least and mode == "loadlevel":
                self._generators[generator.split(".", 1)[1]] = least
            followed |= bool(least)
        return followed

    def apply(self, time_s: float) -> None:
        now_s = np.array([time_s], dtype=np.float64)
        self._level_now[:] = self._level.at(now_s, self._level.p)
        generators = self._engine.dss.Generators
        for name, least in self._generators.items():  # the engine's own level stays at 0
            generators.Name(name)
            generators.ForcedON(bool(self._level_now[0] >= least))
        if self._price:
            self._engine.command(f"set pricesignal={self._price.at(now_s, self._price.p)[0]}")

    def _dispatch(self, generator: str) -> tuple[str, float]:
        """Return a generator's mode, and the least signal at which it runs, or 0."""
        engine = self._engine
        engine.select(generator)
        mode = engine.text("dispmode").lower()
        always = mode == "default" or engine.flag("forceon")
        return mode, 0.0 if always else max(engine.number("dispvalue"), 0.0)
