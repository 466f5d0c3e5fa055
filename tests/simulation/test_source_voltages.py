from dataclasses import replace

from voltvar.simulation.feeder.source_voltages import SourceVoltages
from voltvar.simulation.setup.plan import Plan


def test_recorded_steps_get_the_voltages_that_they_had(tmp_path):
    plan = Plan(tmp_path / "study.yaml", tmp_path, 0, 5, 6, (), ())

    def given(resume_step, offered):
        voltages = SourceVoltages(replace(plan, resume_step=resume_step))
        return [voltages.at(step, v_pu) for step, v_pu in enumerate(offered)]

    first = [None, 1.01, 1.01, 1.02, 1.03]
    assert given(0, first) == first
    assert given(3, [0.9] * 5) == [None, 1.01, 1.01, 0.9, 0.9]
    assert given(4, [0.8] * 5) == [None, 1.01, 1.01, 0.9, 0.8]
