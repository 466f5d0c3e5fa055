"""The study's ``design`` section."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from voltvar.study.quantities import Duration, Section


class DesignOptions(Section):
    """When the designer runs, what it learns from and what it aims for."""

    every_s: Duration = Field(default=3600.0, alias="every", gt=0)
    #: Data stops this long before a push, to leave time for training. At most a quarter period.
    lead_s: Duration = Field(default=60.0, alias="lead")
    #: Wall time after which a training run is given up.
    timeout_s: Duration = Field(default=1800.0, alias="timeout", gt=0)
    scenarios: int = Field(default=80, ge=1, le=100_000)
    source: Literal["history", "forecast"] = "history"
    target_pu: float = Field(default=1.0, ge=0.9, le=1.1)
    method: Literal["implicit", "unrolled"] = "implicit"

    @property
    def needs_unbalance(self) -> bool:
        """Whether a design needs the unbalance to be measured and linearized."""
        return False
