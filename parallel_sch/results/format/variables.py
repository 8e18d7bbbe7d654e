"""The variables of which each member has its own part."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from parallel_sch.diagnostics import Axis, Derived, Final, Sampled, declared
from parallel_sch.diagnostics.keeping import keeps
from parallel_sch.diagnostics.probes import grid_axis
from parallel_sch.engines.catalogue import entry_of, method_of
from parallel_sch.study import Study

BROKEN = "the wave has broken"
"""What has happened at `breaking_time`."""


class Variable(NamedTuple):
    axes: tuple[Axis, ...]  # after those of the member
    long_name: str
    dtype: str = "<f8"
    event: str = ""  # as in diagnostics.Derived
    watches: str = ""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.values) for axis in self.axes)

    @property
    def dimensions(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    @property
    def is_by_cells(self) -> bool:
        return self.dimensions[:1] == ("cells",)

    def blank(self, *leading: int) -> np.ndarray:
        """What stands for values that have not been computed."""
        return np.full((*leading, *self.shape), blank_value(self.dtype), self.dtype)


Variables = Mapping[str, Variable]


def blank_value(dtype: str | np.dtype) -> float:
    return np.nan if np.dtype(dtype).kind == "f" else 0


def group_name(cells: int) -> str:
    return f"cells_{cells}"


def snapshots_name(cells: int) -> str:
    return f"{group_name(cells)}/u"


def in_group(variables: Variables, group: str) -> list[str]:
    """The names in one group, in order. That of the root is ""."""
    return [name for name in variables if name.rpartition("/")[0] == group]


def common_axes(study: Study) -> dict[str, Axis]:
    strength = Axis("strength", np.array(study.noise.strengths), "noise strength")
    realisation = Axis(
        "realisation", np.arange(study.noise.realisations), "realisation of the noise"
    )
    return {"strength": strength, "realisation": realisation} | _own_axes(study)


def _own_axes(study: Study) -> dict[str, Axis]:
    clock = study.clock
    axes = (
        Axis("cells", np.array(study.domain.cells), "number of cells or particles"),
        Axis("time", clock.sample_times, "time of the diagnostics"),
        Axis("snapshot", clock.times(clock.snapshot_steps), "time of the snapshots"),
        Axis("mode", np.arange(len(study.basis)), "noise mode"),
    )
    return {axis.name: axis for axis in axes}


def member_variables(study: Study) -> dict[str, Variable]:
    return dict(_member_variables(study))


def lacks_measurements(stored: Study, study: Study) -> bool:
    """Whether `study` keeps something that cannot be worked out from what `stored` does."""

    def measured(of: Study) -> dict[str, tuple[int, ...]]:
        derived = {item.name for item in declared(of, Derived)}
        sizes = {name: v.shape[2:] for name, v in _member_variables(of) if name not in derived}
        return sizes | {"W": ()} if keeps(of, "W") else sizes

    return not measured(study).items() <= measured(stored).items()


def member_bytes(variables: Variables) -> int:
    return sum(int(np.prod(v.shape)) * np.dtype(v.dtype).itemsize for v in variables.values())


def _member_variables(study: Study) -> Iterator[tuple[str, Variable]]:
    axes = _own_axes(study)
    by_cells = (axes["cells"],)
    for sampled in declared(study, Sampled):
        for name, text in sampled.descriptions.items():
            yield name, Variable((*by_cells, axes["time"], *sampled.axes), text)
    for derived in declared(study, Derived):
        own_axes = by_cells if derived.by_cells else ()
        notes = {"event": derived.event, "watches": derived.watches}
        yield derived.name, Variable(own_axes, derived.description, **notes)

    broken = BROKEN if method_of(study).follows_breaking else ""
    text = "time at which a peakon first meets an antipeakon"
    yield "breaking_time", Variable(by_cells, text, event=broken)
    yield "failure_time", Variable((), "time at which the member failed")
    yield "failure_cells", Variable((), "resolution at which the member failed")
    yield "failure_reason", Variable((), "why the member failed", "i1")

    for name in sorted(study.scope.random):
        yield f"parameter_{name}", Variable((), f"draw of the parameter {name}")

    for cells in study.domain.cells:
        yield (
            snapshots_name(cells),
            Variable((axes["snapshot"], grid_axis(study, cells)), "velocity"),
        )
        if keeps(study, "state") and (state_size := entry_of(study).state_size):
            unknowns = Axis("unknown", np.arange(state_size(study, cells)), "index in the state")
            text = "the engine's own final state, from which a longer run goes on"
            yield f"{group_name(cells)}/state", Variable((unknowns,), text)
    for final in declared(study, Final):
        for name, text in final.descriptions.items():
            yield f"{group_name(final.cells)}/{name}", Variable((final.axis,), text)
