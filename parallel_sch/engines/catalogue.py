"""What each engine can solve and what it keeps, which can be known without importing it."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from parallel_sch.errors import InputError
from parallel_sch.study import Study


class Feature(NamedTuple):
    """Something that not every engine has."""

    asked_for: Callable[[Study], bool]
    name: Callable[[Study], str]
    otherwise: str = ""


_FEATURES = {
    "viscosity": Feature(lambda s: s.equation.viscosity > 0, lambda s: "equation.viscosity"),
    "any noise": Feature(
        lambda s: s.noise.kind != "transport", lambda s: f'noise.kind = "{s.noise.kind}"'
    ),
    "forcing": Feature(lambda s: s.forcing is not None, lambda s: "equation.forcing"),
    "momentum": Feature(
        lambda s: s.solver.scheme == "momentum", lambda s: 'solver.scheme = "momentum"'
    ),
    "dissipation": Feature(
        lambda s: s.solver.breaking == "dissipate",
        lambda s: 'solver.breaking = "dissipate"',
        ". On a mesh, a small equation.viscosity dissipates in its place",
    ),
}


class Method(NamedTuple):
    """A family of engines that are wrong in the same ways."""

    unit: str
    """What `domain.cells` counts."""
    follows_breaking: bool = False
    """Whether it is right through breaking, and knows when that came."""
    has_grid: bool = True
    """Whether a wave is its values on a uniform grid, or else a sum of peakons."""
    forcing_points: Callable[[int], int] = lambda cells: cells
    """At some resolution, the number of waves in a forcing that can pass for a constant."""
    forcing_rule: tuple[tuple[float, float], ...] = ((1 / 2, 1),)
    """The shares of a step at which a forcing is looked at, each with its weight."""


def dealiased_points(cells: int) -> int:
    """The grid on which a Fourier series forms its products, by Orszag's rule of three halves."""
    from scipy.fft import next_fast_len  # Slow to import, and reports seldom need it.

    return next_fast_len(3 * ((cells + 1) // 2) - 2, real=True)


_SIMPSON = (0, 1 / 6), (1 / 2, 2 / 3), (1, 1 / 6)

ELEMENTS = Method("cells")
SPECTRAL = Method("points", forcing_points=dealiased_points, forcing_rule=_SIMPSON)
PEAKONS = Method("particles", follows_breaking=True, has_grid=False)


class Entry(NamedTuple):
    method: Method
    cost: float
    """Roughly the nanoseconds for a cell and a step. Plans that follow it are the same anywhere."""
    features: frozenset[str]
    state_size: Callable[[Study, int], int] | None = None
    """The length of a state at some resolution. None if a state is just u at the nodes."""
    overhead: int = 8
    """What a step costs before its first cell, in cells."""
    needs_mpi: bool = False
    least_change: float = 0.0
    """To u in a step. A smaller one underflows."""


def particle_count(study: Study, cells: int) -> int:
    return len(study.initial.peakons or ()) or cells


def _particle_state_size(study: Study, cells: int) -> int:
    each = 2 if study.solver.stops_at_breaking else 5
    return (
        each * particle_count(study, cells) + 1 + labels_in_state(study) + study.has_constant_noise
    )


def labels_in_state(study: Study) -> int:
    """Peakons that are drawn at random come in an order of each member's own."""
    return 2 * len(study.initial.peakons or ()) * study.starts.is_random


ENGINES: Mapping[str, Entry] = {
    "simd": Entry(ELEMENTS, 5, frozenset({"viscosity", "any noise"}), least_change=1e-44),
    "firedrake": Entry(
        ELEMENTS,
        650,
        frozenset({"viscosity", "any noise", "momentum", "forcing"}),
        overhead=2000,
        needs_mpi=True,
        least_change=1e-148,
    ),
    "fourier": Entry(
        SPECTRAL,
        200,
        frozenset({"viscosity", "any noise", "forcing"}),
        lambda _, cells: cells + cells % 2,
    ),
    "particles": Entry(PEAKONS, 30, frozenset({"dissipation"}), _particle_state_size),
}


def entry_of(study: Study) -> Entry:
    if study.solver.engine not in ENGINES:
        *others, last = map(repr, ENGINES)
        allowed = f"{', '.join(others)} or {last}"
        raise InputError(f"solver.engine must be {allowed}; it is {study.solver.engine!r:.80}")
    return ENGINES[study.solver.engine]


def method_of(study: Study) -> Method:
    return entry_of(study).method


def member_seconds(study: Study, cells: int) -> float:
    """A rough cost of one member at one resolution, in a full batch."""
    entry = ENGINES[study.solver.engine]
    size = particle_count(study, cells) if entry.method is PEAKONS else cells
    if entry.method is PEAKONS and study.has_constant_noise and not study.starts.is_random:
        size //= 8  # One member is stepped for all, and they are only measured.
    return 1e-9 * entry.cost * (size + entry.overhead) * study.clock.steps


def able_engines(study: Study) -> list[str]:
    needs = {key for key, feature in _FEATURES.items() if feature.asked_for(study)}
    return [name for name, entry in ENGINES.items() if needs <= entry.features]


def check(study: Study) -> None:
    """Refuse what the study's engine cannot solve, and name one that can."""
    engine, able = study.solver.engine, able_engines(study)
    for key, feature in _FEATURES.items():
        if feature.asked_for(study) and key not in ENGINES[engine].features:
            asked = (f.name(study) for f in _FEATURES.values() if f.asked_for(study))
            remedy = (
                f"use --engine {' or '.join(able)}"
                if able
                else f"no engine has {' together with '.join(asked)}"
            )
            raise InputError(
                f"the {engine} engine cannot solve {feature.name(study)}: "
                f"{remedy}{feature.otherwise}"
            )
