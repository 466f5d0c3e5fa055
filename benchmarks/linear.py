"""The linear model of the 8500-node feeder against finite differences."""

from collections.abc import Iterator

from benchmarks.common import Row, reference_study, seconds
from voltvar import load_study
from voltvar.grid.linear import LinearModel
from voltvar.matrices import quick
from voltvar.simulation.setup.site import Site


def measure() -> Iterator[Row]:
    site = Site.build(load_study(reference_study("ieee8500")))
    site.settle_at(site.study.time.start_s)
    feeder = site.feeder

    def differences() -> None:
        for i, der in enumerate(feeder.ders):
            feeder.q_kvar[i] = der.kvar_max / 2
            feeder.solve(0)
            feeder.q_kvar[i] = 0

    ours_s, peer_s = seconds(lambda: quick(LinearModel(feeder).x_der), 2), seconds(differences)
    yield (
        "ieee8500: X for 1,177 DERs",
        f"{ours_s:.2f} s",
        f"one solve for each DER, {peer_s:.1f} s",
        f"{ours_s / peer_s:.2f}",
    )
