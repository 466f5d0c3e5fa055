"""Design and co-simulate incremental Volt/VAR control.

The names here, and those listed in `voltvar.rules`, `voltvar.analysis` and `voltvar.design`, are
public and will keep working. Each is imported on first use, so that an agent process stays small.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from voltvar.errors import InputError, RunError, VoltvarError
    from voltvar.results.comparison import Comparison
    from voltvar.results.run import Run, open_run
    from voltvar.rules.registry import load_plugin
    from voltvar.rules.ruleset import RuleSet, load_rules
    from voltvar.study.loader import load_study
    from voltvar.study.schema import Study
    from voltvar.workflows.compare.comparison import compare_rules
    from voltvar.workflows.designing import check_stability, design_rules
    from voltvar.workflows.exporting import export_rules
    from voltvar.workflows.federating import write_federation
    from voltvar.workflows.initializing import init_study
    from voltvar.workflows.inspecting import inspect_study
    from voltvar.workflows.reporting import write_report
    from voltvar.workflows.running import run_demo, run_study
    from voltvar.workflows.swapping import swap_rule
    from voltvar.workflows.validating import validate_models

_HOMES = {
    "errors": ("InputError", "RunError", "VoltvarError"),
    "results.comparison": ("Comparison",),
    "results.run": ("Run", "open_run"),
    "rules.registry": ("load_plugin",),
    "rules.ruleset": ("RuleSet", "load_rules"),
    "study.loader": ("load_study",),
    "study.schema": ("Study",),
    "workflows.compare.comparison": ("compare_rules",),
    "workflows.designing": ("check_stability", "design_rules"),
    "workflows.exporting": ("export_rules",),
    "workflows.federating": ("write_federation",),
    "workflows.initializing": ("init_study",),
    "workflows.inspecting": ("inspect_study",),
    "workflows.reporting": ("write_report",),
    "workflows.running": ("run_demo", "run_study"),
    "workflows.swapping": ("swap_rule",),
    "workflows.validating": ("validate_models",),
}

__all__ = [
    "Comparison",
    "InputError",
    "RuleSet",
    "Run",
    "RunError",
    "Study",
    "VoltvarError",
    "check_stability",
    "compare_rules",
    "design_rules",
    "export_rules",
    "init_study",
    "inspect_study",
    "load_plugin",
    "load_rules",
    "load_study",
    "open_run",
    "run_demo",
    "run_study",
    "swap_rule",
    "validate_models",
    "write_federation",
    "write_report",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"voltvar.{module}"), name)
    raise AttributeError(f"module 'voltvar' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
