"""Ensembles of the stochastic Camassa-Holm equation. docs/api.md describes these names."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from parallel_sch.analysis.figures import figures
    from parallel_sch.analysis.summary import Summary, summarise
    from parallel_sch.ensemble.runner import run
    from parallel_sch.ensemble.single import Solution, solve
    from parallel_sch.errors import InputError, InputWarning, StoppedEarly
    from parallel_sch.results import Results, merge, open_results
    from parallel_sch.results.reader import load_study
    from parallel_sch.study import Study, build_study

__all__ = [
    "InputError",
    "InputWarning",
    "Results",
    "Solution",
    "StoppedEarly",
    "Study",
    "Summary",
    "build_study",
    "figures",
    "load_study",
    "merge",
    "open_results",
    "run",
    "solve",
    "summarise",
]

# Each name is imported on first use, so that Numba, MPI and Matplotlib load only when needed.
_MODULES = {
    "analysis.figures": ["figures"],
    "analysis.summary": ["Summary", "summarise"],
    "ensemble.runner": ["run"],
    "ensemble.single": ["Solution", "solve"],
    "errors": ["InputError", "InputWarning", "StoppedEarly"],
    "results": ["Results", "merge", "open_results"],
    "results.reader": ["load_study"],
    "study": ["Study", "build_study"],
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
