"""The solvers, behind one protocol. Each is imported only when it is asked for."""

import importlib

from parallel_sch.engines.base import Ending, Engine

__all__ = ["Ending", "Engine", "engine_class"]


def engine_class(name: str) -> type[Engine]:
    """The engine that `solver.engine` names: the ENGINE of the subpackage of that name."""
    return importlib.import_module(f"{__name__}.{name}").ENGINE
