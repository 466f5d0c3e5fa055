import importlib

import pytest

#: Released names. Add to these, and never take away.
PUBLIC = {
    "voltvar": """Comparison InputError RuleSet Run RunError Study VoltvarError check_stability
        compare_rules design_rules export_rules init_study inspect_study load_plugin load_rules
        load_study open_run run_demo run_study swap_rule validate_models write_federation
        write_report""",
    "voltvar.rules": """DerRule Inverter Nameplate Parameters RuleSet RuleType SafeSettings State
        Memory Setting VoltWatt clip load_plugin load_rules register shrink""",
    "voltvar.analysis": """Curves Dispatcher EquilibriumSolver Problem Verdict check_rules
        condition_number curve_gain load_problem multiphase_depth multiphase_step_bound
        one_phase_best_step one_phase_depth one_phase_step_bound safe_settings save_problem settle
        settling_steps voltage_cost""",
    "voltvar.design": "Emulator Objective Weights fixed_point to_curves to_weights",
}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_public_names_are_these_and_each_is_documented(name):
    module = importlib.import_module(name)
    assert sorted(module.__all__) == sorted(PUBLIC[name].split())
    assert [each for each in module.__all__ if not getattr(module, each).__doc__] == []
