"""Ensembles of the stochastic Camassa-Holm equation. docs/reference/api.md describes these names.

docs/architecture.md says what is in each package. Begin with `ensemble`, which leads a run.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from parallel_sch.analysis.moments import mean_and_spread
    from parallel_sch.analysis.plots.canvas import Figures
    from parallel_sch.analysis.summary import Summary, summarise
    from parallel_sch.diagnostics.spectrum import peakon_heights
    from parallel_sch.ensemble.runner import run
    from parallel_sch.errors import AccuracyWarning, InputError, InputWarning, StoppedEarly
    from parallel_sch.estimation.driver import estimate
    from parallel_sch.estimation.planning.answer import Estimate
    from parallel_sch.estimation.storage.file import open_estimate
    from parallel_sch.experiments.check import Check, check
    from parallel_sch.experiments.convergence import convergence
    from parallel_sch.experiments.paper import paper
    from parallel_sch.experiments.sweep import sweep
    from parallel_sch.presentation.drawing import figures, movie
    from parallel_sch.presentation.reporting import report
    from parallel_sch.presentation.runs import plan
    from parallel_sch.results import Results, open_results
    from parallel_sch.results.merge import merge
    from parallel_sch.results.studies import build_study, load_study
    from parallel_sch.scripting.simulation import Simulation
    from parallel_sch.scripting.window import NoiseWindow
    from parallel_sch.simulation.single import Solution, solve
    from parallel_sch.study import Study

__all__ = [
    "AccuracyWarning",
    "Check",
    "Estimate",
    "Figures",
    "InputError",
    "InputWarning",
    "NoiseWindow",
    "Results",
    "Simulation",
    "Solution",
    "StoppedEarly",
    "Study",
    "Summary",
    "build_study",
    "check",
    "convergence",
    "estimate",
    "figures",
    "load_study",
    "mean_and_spread",
    "merge",
    "movie",
    "open_estimate",
    "open_results",
    "paper",
    "peakon_heights",
    "plan",
    "report",
    "run",
    "solve",
    "summarise",
    "sweep",
]

# Each name is imported on first use, so that Numba, MPI and Matplotlib load only when needed.
_MODULES = {
    "analysis.plots.canvas": ["Figures"],
    "analysis.moments": ["mean_and_spread"],
    "analysis.summary": ["Summary", "summarise"],
    "ensemble.runner": ["run"],
    "diagnostics.spectrum": ["peakon_heights"],
    "scripting.simulation": ["Simulation"],
    "scripting.window": ["NoiseWindow"],
    "simulation.single": ["Solution", "solve"],
    "errors": ["AccuracyWarning", "InputError", "InputWarning", "StoppedEarly"],
    "estimation.planning.answer": ["Estimate"],
    "estimation.storage.file": ["open_estimate"],
    "estimation.driver": ["estimate"],
    "experiments.check": ["Check", "check"],
    "experiments.convergence": ["convergence"],
    "experiments.paper": ["paper"],
    "experiments.sweep": ["sweep"],
    "presentation.drawing": ["figures", "movie"],
    "presentation.reporting": ["report"],
    "presentation.runs": ["plan"],
    "results": ["Results", "merge", "open_results"],
    "results.studies": ["build_study", "load_study"],
    "study": ["Study"],
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("parallel-sch")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
