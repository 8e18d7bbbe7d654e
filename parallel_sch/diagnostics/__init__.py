"""What is recorded of each member. Each file here that has a `declare` is a family of diagnostics.

The results file, its checksums, `solve`, the report and the CSV learn of them from that alone.
"""

import functools
import importlib
import pkgutil
from collections.abc import Callable, Iterator
from typing import TypeVar

from parallel_sch.diagnostics.declaration import Axis, Declaration, Derived, Final, Sampled
from parallel_sch.diagnostics.events import own_events
from parallel_sch.diagnostics.keeping import kept
from parallel_sch.study import Study

__all__ = ["Axis", "Derived", "Final", "Sampled", "declared"]

Kind = TypeVar("Kind", Sampled, Final, Derived)


def declared(study: Study, kind: type[Kind], everything: bool = False) -> list[Kind]:
    """The study's diagnostics of one kind: those that it keeps, unless `everything`."""
    return [item for item in _declarations(study, everything) if isinstance(item, kind)]


@functools.lru_cache(maxsize=4)  # A search for a rare event asks thousands of times.
def _declarations(study: Study, everything: bool) -> list[Declaration]:
    found = [item for declare in _families() for item in declare(study)]
    found += own_events(study, found)
    return found if everything else list(kept(study, found))


@functools.cache
def _families() -> list[Callable[[Study], Iterator[Declaration]]]:
    names = sorted(module.name for module in pkgutil.iter_modules(__path__))
    modules = (importlib.import_module(f"{__name__}.{name}") for name in names)
    return [module.declare for module in modules if hasattr(module, "declare")]
