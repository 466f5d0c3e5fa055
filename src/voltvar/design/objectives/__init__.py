"""The terms of the objective. Each module here that defines an `Objective` is one of them."""

from __future__ import annotations

import importlib
import pkgutil

from voltvar.design.objectives.base import Objective, Review, respond

__all__ = ["Objective", "Review", "built_in", "respond"]


def built_in() -> list[type[Objective]]:
    """Return the terms that this package defines, in the order of their modules' names."""
    names = sorted(module.name for module in pkgutil.iter_modules(__path__))
    modules = [importlib.import_module(f"{__name__}.{name}") for name in names]
    return [
        kind
        for module in modules
        for kind in vars(module).values()
        if isinstance(kind, type)
        and Objective in kind.__mro__[1:]
        and kind.__module__ == module.__name__
    ]
