"""The study's ``design`` section."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from voltvar.inputs.quantities import Duration, Section

#: Var weights that span the trade between cost and kvarh on most feeders.
VAR_WEIGHT_SWEEP = (0.005, 0.015, 0.04, 0.1, 0.3)


def _lines(value: Any) -> Any:
    if isinstance(value, str):
        return [line.strip() for line in value.splitlines() if line.strip()]
    return value


#: OpenDSS commands, as a list or as one block of text.
Commands = Annotated[tuple[str, ...], BeforeValidator(_lines)]


class Limits(Section):
    """A chance constraint: every voltage is inside the limits in ``rate`` of the scenarios."""

    v_min_pu: float = Field(default=0.95, ge=0.5, le=1.5)
    v_max_pu: float = Field(default=1.05, ge=0.5, le=1.5)
    rate: float = Field(default=0.99, ge=0.5, le=1)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.v_min_pu >= self.v_max_pu:
            raise ValueError("v_min_pu must be below v_max_pu")
        return self


class ObjectiveOptions(Section):
    """The terms that a design minimises. They add up."""

    deviation_weight: float = Field(default=1.0, ge=0)
    #: Weights in the deviation by monitored name, bus or pattern such as ``67*``; the rest have 1.
    node_weights: dict[str, Annotated[float, Field(ge=0)]] = Field(default_factory=dict)
    #: At 1, a kvar is worth using where the voltages that it moves are 0.01 pu off target.
    var_weight: float = Field(default=0.0, ge=0)
    #: At 1, an unbalance of 1% at the worst buses costs as much as 0.01 pu at every node.
    unbalance_weight: float = Field(default=0.0, ge=0)
    #: How firmly the voltages that active regulators sense are kept inside their bands.
    regulator_weight: float = Field(default=1.0, ge=0)
    #: At 1, a percent of the losses with no vars is worth a percent of the cost with no vars.
    loss_weight: float = Field(default=0.0, ge=0)
    #: The price of a tap or capacitor operation. 1 suits most feeders.
    tap_weight: float = Field(default=1.0, ge=0)
    limits: Limits | None = None

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        weights = self.deviation_weight, self.var_weight, self.unbalance_weight, self.loss_weight
        if not (any(weights) or self.limits):
            raise ValueError("every weight is 0, so there is nothing to design for")
        return self


class UnrolledStart(Section):
    """The rule that every DER starts from."""

    v_ref_pu: float = Field(default=1.0, ge=0.95, le=1.05)
    deadband_pu: float = Field(default=0.0, ge=0, le=0.1)
    #: The width of the slope at the DER's full rating: its droop times ``kvar_max``.
    slope_width_pu: float = Field(default=0.0, ge=0, le=1)
    q_max_share: float = Field(default=1.0, ge=0, le=1)


class UnrolledOptions(Section):
    """The paper's training: mini-batch projected gradient descent through the emulator."""

    epochs: int = Field(default=200, ge=1)
    rate: float = Field(default=0.001, gt=0)
    batch: int = Field(default=8, ge=1)
    optimizer: Literal["adam", "sgd"] = "adam"
    seed: int = Field(default=0, ge=0)
    start: UnrolledStart = UnrolledStart()
    emulator: Literal["accelerated", "incremental", "curve"] = "accelerated"
    beta_max: float = Field(default=0.9, ge=0, le=1)  # the emulator's, not the field's
    #: A fixed number of layers. Without one, layers are added until the voltages stop moving.
    depth: int | None = Field(default=None, ge=1)
    max_depth: int = Field(default=2000, ge=1)
    tolerance_pu: float = Field(default=1e-6, gt=0)
    base_kva: float = Field(default=1000.0, gt=0)  # the rate applies to weights on this base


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
    #: Whether a time series is run through the rules, to choose steps and momentum as well.
    dynamics: bool = True
    #: How far the scenarios are moved by the trend and widened by the variability; 0 is not at all.
    widen: float = Field(default=1.0, ge=0, le=10)
    #: Designed steps stay stable on a feeder whose X is this many times larger.
    gain_margin: float = Field(default=1.2, ge=1.02, le=10)
    #: Designed curves keep ‖diag(α)X‖₂ at or below 1 minus this.
    curve_margin: float = Field(default=0.1, ge=0.001, lt=1)
    #: The most iterations of the implicit method. Constraints may add further rounds.
    iterations: int = Field(default=150, ge=1)
    #: Under ``controls: designed``, the devices that keep their own settings, by name or pattern.
    leave_alone: tuple[str, ...] = ()
    #: Run on the designer's copy of the feeder alone, after the study's own: a wrong model.
    commands: Commands = ()
    #: Whether the designer corrects its model, and allows for the sensors, from the telemetry.
    learn: bool = True
    objective: ObjectiveOptions = ObjectiveOptions()
    unrolled: UnrolledOptions = UnrolledOptions()

    def with_var_weight(self, weight: float) -> DesignOptions:
        """Return a copy with another var weight."""
        objective = self.objective.model_copy(update={"var_weight": float(weight)})
        return self.model_copy(update={"objective": objective})

    @property
    def needs_unbalance(self) -> bool:
        """Whether a design needs the unbalance to be measured and linearized."""
        return self.objective.unbalance_weight > 0
