"""Designing rules. The names load on first use, because most of them import torch."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from voltvar.design.emulator import Emulator, Weights, to_curves, to_weights
    from voltvar.design.implicit_layer import fixed_point
    from voltvar.design.objectives import Objective

__all__ = [
    "Emulator",
    "Objective",
    "Weights",
    "fixed_point",
    "to_curves",
    "to_weights",
]

_MODULES = {"fixed_point": "implicit_layer", "Objective": "objectives"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES.get(name, 'emulator')}"), name)
