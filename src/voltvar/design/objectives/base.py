"""What a term of the objective is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from voltvar.analysis.problem import Problem
from voltvar.arrays import Floats
from voltvar.design.product import times
from voltvar.design.settings import Settings
from voltvar.matrices import Matrix
from voltvar.study.design_options import DesignOptions


@dataclass(frozen=True)
class Review:
    """What a term has to say about finished rules. ``details`` go into the rules file."""

    warnings: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)


class Objective(ABC):
    """One term, bound to some scenarios. Torch finds its gradient.

    Args:
        scenarios: The linear model and the scenarios. In a term that is passed to `design_rules`,
            its matrices are NumPy arrays whatever their size.
        options: The study's ``design`` section.
    """

    def __init__(self, scenarios: Problem, options: DesignOptions) -> None:
        self.scenarios, self.options = scenarios, options

    @staticmethod
    def wanted(problem: Problem, options: DesignOptions) -> bool:
        """Return whether the options ask for this term."""
        return True

    @abstractmethod
    def __call__(self, q_kvar: Tensor) -> Tensor:
        """Return a scalar of 0 or more, in pu² like the cost, for scenarios × DERs setpoints."""

    def restraint(self, settings: Settings[Tensor]) -> Tensor | float:
        """Return a penalty on the settings themselves, as a share of the whole objective."""
        return 0.0

    def tighten(self, q_kvar: Tensor) -> bool:
        """Raise a constraint's penalty if it is not met. Return whether to train again."""
        return False

    def review(self, q_kvar: Tensor) -> Review:
        """Return what the user should know about the finished rules."""
        return Review()


def respond(x: Matrix, base: Floats, q_kvar: Tensor) -> Tensor:
    """Return ``base + q Xᵀ``, scenarios × quantities."""
    if isinstance(x, np.ndarray):
        return torch.addmm(torch.from_numpy(base), q_kvar, torch.from_numpy(x).T)
    return torch.from_numpy(base) + times(x, q_kvar)
