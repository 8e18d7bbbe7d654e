"""The solvers, behind one protocol. Each is imported only when it is asked for."""

import importlib

from parallel_sch.engines import catalogue
from parallel_sch.engines.base import Engine, Fates
from parallel_sch.study import Study

__all__ = ["Engine", "Fates", "engine_class", "engine_for"]


def engine_class(name: str) -> type[Engine]:
    """The engine that `solver.engine` names: the ENGINE of the subpackage of that name."""
    return importlib.import_module(f"{__name__}.{name}").ENGINE


def engine_for(study: Study, quietly: bool = False) -> type[Engine]:
    """The study's engine, provided that it can run the study.

    `quietly` is for a variation of a study that has been looked over already.
    """
    catalogue.check(study)
    engine_type = engine_class(study.solver.engine)
    if not quietly:
        engine_type.check(study)
    return engine_type
