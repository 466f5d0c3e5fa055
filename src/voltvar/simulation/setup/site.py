"""A study with its feeder built and its profiles read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from voltvar.errors import InputError
from voltvar.grid.controls import Capacitor, Regulator
from voltvar.grid.designed_devices import designed_devices, face_forward
from voltvar.grid.feeder import Feeder
from voltvar.grid.geometry import feeder_map
from voltvar.grid.probes import Probes
from voltvar.simulation.setup.conditions import Conditions
from voltvar.simulation.setup.der_configuration import DerConfiguration, configure_ders
from voltvar.study.schema import Study


@dataclass(frozen=True)
class Site:
    study: Study
    feeder: Feeder
    conditions: Conditions
    #: The devices that take their settings from the designer.
    designed: Sequence[Regulator | Capacitor] = ()

    @classmethod
    def build(cls, study: Study) -> Site:
        if study.has_problem_file:
            raise InputError(
                "it is a problem file, and this needs an OpenDSS model to solve",
                file=study.source or study.feeder,
                place="feeder",
                remedy="Name a master file. A problem file serves `voltvar federation`, with "
                "another simulator under `federation.plant`.",
            )
        feeder = Feeder(study)
        designed = designed_devices(study, feeder)
        face_forward(feeder, designed)
        return cls(study, feeder, Conditions(study, feeder), designed)

    @property
    def notes(self) -> list[str]:
        """Everything that was inferred or switched off."""
        return [*self.study.notes, *self.feeder.notes, *self.conditions.notes]

    @property
    def warnings(self) -> list[str]:
        """What is probably wrong with the model or a profile's file."""
        return [*self.feeder.warnings, *self.conditions.files.warnings]

    @property
    def inputs_sha256(self) -> list[str]:
        """Digests of the model and the profile files, which tell whether they have changed."""
        return [self.feeder.digest, *self.conditions.files.digests]

    def der_config(self) -> DerConfiguration:
        if not self.feeder.ders:
            raise InputError(
                "there are no DERs: the study lists none, and the model has no PVSystem",
                file=self.study.source,
                remedy="List some under `ders`, or let `voltvar init` place them.",
            )
        return configure_ders(
            self.study,
            {d.name: n for d, n in zip(self.feeder.ders, self.feeder.nameplates, strict=True)},
            tuple(map(str, self.feeder.monitored)),
        )

    def probes(self) -> Probes:
        unbalance = self.study.design.needs_unbalance
        return Probes(self.feeder, unbalance=unbalance, designed=self.designed)

    def settle_at(self, time_s: float) -> bool:
        """Solve with no vars, and with active controls given the time to come to rest.

        The commands of the events up to this time have run by then.
        """
        self.feeder.run_commands(time_s)
        self.conditions.at(np.array([time_s])).powers.apply(self.feeder, 0)
        return self.feeder.solve(time_s, settle=True)

    def settle_as_written(self) -> bool:
        """Solve with every load and DER at the model's own rating."""
        feeder = self.feeder
        feeder.load_kw_pu[:] = feeder.load_kvar_pu[:] = [load.scale for load in feeder.loads]
        feeder.p_kw[:] = feeder.capability.envelope(np.array([[d.kw for d in feeder.ders]]))[0][0]
        return feeder.solve(0.0, settle=True)

    def describe(self) -> dict[str, Any]:
        """Return what a report needs to know of the feeder."""
        feeder = self.feeder
        regulators = feeder.devices.regulators if feeder.controls_active else []
        return {
            "profiles": self.conditions.sources,
            "profile_files": self.conditions.files.summaries,
            "model_warnings": self.warnings,
            "inputs_sha256": self.inputs_sha256,
            "regulators": [
                {"name": each.element, "bus": each.bus, "target_pu": feeder.target_pu(each)}
                for each in regulators
                if each not in self.designed
            ],
            "designed_devices": [each.name for each in self.designed],
            "map": feeder_map(feeder.engine),
        }
