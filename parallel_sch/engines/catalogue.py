"""What the rest of the package may ask about an engine, all of it without importing one.

To add an engine, give it an Entry in ENGINES. Nothing outside `engines/` knows one by its name.
"""

import importlib.util
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from parallel_sch.errors import InputError
from parallel_sch.model.projection import fine_points
from parallel_sch.study import Study, limits, read_study
from parallel_sch.study.named_terms import instead_of_forcing
from parallel_sch.wording import on_engine


class Feature(NamedTuple):
    """Something that not every engine has."""

    asked_for: Callable[[Study], bool]
    name: Callable[[Study], str]
    otherwise: str = ""
    """The end of the message that refuses the feature."""


VISCOSITY = Feature(lambda s: bool(s.equation.viscosity), lambda s: "equation.viscosity")
ANY_NOISE = Feature(
    lambda s: not all(term.kind.advects for term in s.terms),
    lambda s: "a damping, a dispersion, or noise of another kind than transport",
)
FORCING = Feature(lambda s: s.forcing is not None, lambda s: "equation.forcing")
MOMENTUM_SCHEME = Feature(
    lambda s: s.solver.scheme == "momentum", lambda s: 'solver.scheme = "momentum"'
)
DISSIPATION = Feature(
    lambda s: s.solver.breaking == "dissipate",
    lambda s: 'solver.breaking = "dissipate"',
    ". On a mesh, a small equation.viscosity dissipates in its place",
)
AREAS = Feature(lambda s: s.noise.areas, lambda s: "noise.areas", ", or use `noise.areas = false`")
FEATURES = VISCOSITY, ANY_NOISE, FORCING, MOMENTUM_SCHEME, DISSIPATION, AREAS


class SecondOpinion(NamedTuple):
    """How `check` runs a study by an independent method, ever more finely."""

    solver: Mapping[str, str]
    """The table that takes the place of the study's own."""
    runs: int
    """The most runs that are made. Each has twice the resolution of the last."""
    first_cells: int | None = None
    """The first run's resolution. With None it is the study's, and each run halves the step too."""


_BY_PARTICLES = SecondOpinion(
    {"engine": "particles", "breaking": "conserve", "spacing": "graded"}, runs=10, first_cells=125
)
_BY_FOURIER = SecondOpinion({"engine": "fourier"}, runs=10, first_cells=64)
_BY_SIMD = SecondOpinion({"engine": "simd"}, runs=8)
_BY_FIREDRAKE = SecondOpinion({"engine": "firedrake", "scheme": "momentum"}, runs=4)

_MIDPOINT_RULE = ((1 / 2, 1),)
_SIMPSON_RULE = (0, 1 / 6), (1 / 2, 2 / 3), (1, 1 / 6)


class Method(NamedTuple):
    """A family of engines that are wrong in the same ways.

    Its traits choose the diagnostics and signs that a study gets, beyond those of every engine.
    """

    unit: str
    """What `domain.cells` counts."""
    has_grid: bool = True
    """Whether a wave is its values on a uniform grid. Otherwise its Fields are PeakonFields."""
    has_elements: bool = False
    """Whether it has the errors of linear elements and the midpoint rule, and so Π and ω."""
    has_spectrum: bool = False
    """Whether a wave is a Fourier series, whose Fields have a `tail`."""
    follows_breaking: bool = False
    """Whether it is right through breaking, and knows when that came."""
    mode_points: Callable[[int], int] = lambda cells: cells
    """The number of points that hold the modes, by resolution. A wave needs more than two."""
    forcing_points: Callable[[int], int] = lambda cells: cells
    """The number of waves in a forcing that can pass for a constant, by resolution."""
    forcing_rule: tuple[tuple[float, float], ...] = _MIDPOINT_RULE
    """The shares of a step at which a forcing is looked at, each with its weight."""
    second_opinions: tuple[SecondOpinion, ...] = (_BY_PARTICLES, _BY_FOURIER)
    """The independent methods by which `check` can run a study, the best first."""


STABLE_TURN = 2.5
"""The angle through which a series' shortest wave may turn in a sub-step. RK4's limit is 2√2."""


MOST_GROWTH = 0.2
"""The most that a series' rate of growth, times a sub-step, may be."""

INNERMOST_RADIX = 8
"""The radix of the fourier engine's innermost pass, which fills any vector register."""


def transform_points(least: int) -> int:
    """The smallest grid with that many points on which the fourier engine can transform."""
    from scipy.fft import next_fast_len  # Slow to import, and reports seldom need it.

    unit = 3 * INNERMOST_RADIX  # It transforms each third of the points by itself.
    return unit * next_fast_len(math.ceil(least / unit), real=True)


def dealiased_points(cells: int) -> int:
    """The grid on which a Fourier series forms its products, by Orszag's rule of three halves."""
    return transform_points(3 * ((cells + 1) // 2))


_LEAST_MODE_PIECES = 2**13


def mode_pieces(particles: int) -> int:
    """Count the most pieces in which the particles engine tabulates a mode."""
    return max(_LEAST_MODE_PIECES, fine_points(particles) // 2)


ELEMENTS = Method("cells", has_elements=True)
SPECTRAL = Method(
    "points",
    has_spectrum=True,
    forcing_points=dealiased_points,
    forcing_rule=_SIMPSON_RULE,
    second_opinions=(_BY_PARTICLES, _BY_SIMD, _BY_FIREDRAKE),
)
PEAKONS = Method(
    "particles",
    has_grid=False,
    follows_breaking=True,
    mode_points=mode_pieces,
    second_opinions=(_BY_SIMD,),
)


class Entry(NamedTuple):
    """What one engine can solve, what that costs, and what it needs."""

    method: Method
    cost: float
    """Roughly the nanoseconds for a cell and a step. Plans that follow it are the same anywhere."""
    features: frozenset[Feature]
    state_size: Callable[[Study, int], int] | None = None
    """The length of a state at some resolution. None if a state is just u at the nodes."""
    stepped_cells: Callable[[Study, int], int] = lambda study, cells: cells
    """The cells that a member pays for in a step, by resolution."""
    overhead: int = 8
    """What a step costs before its first cell, in cells."""
    forced: int = 1
    """How many times as much a step costs with a forcing."""
    most_modes: float = math.inf
    """The most modes of the noise with which it is quick enough to check another engine."""
    least_change: float = 0.0
    """The smallest change to u that a step can make. A smaller one underflows."""
    module: str | None = None
    """The module whose ENGINE is the engine's class, if not the subpackage of the same name."""
    library: str | None = None
    """A library that the engine needs, and that may not be installed."""
    uses_petsc: bool = False
    """Whether it reads `solver.petsc`. It then needs MPI, even in a process that works alone."""
    is_slow: bool = False
    """Whether `check` must make do with fewer members."""
    stand_in: str | None = None
    """A faster engine for the same discrete equations."""


def particle_count(study: Study, cells: int) -> int:
    """Count the particles in a state, with any spares."""
    given = len(study.initial.peakons or ())
    return room_for(study, max(given, cells)) if study.has_source else given or cells


def room_for(study: Study, particles: int) -> int:
    """Count the particles that so many may come to under a source, with the last spare."""
    return study.solver.particle_limit * particles + 1


def numbers_per_particle(study: Study) -> int:
    """Count the numbers for each particle in a state, as particles/states.py lays it out."""
    return 2 if study.solver.stops_at_breaking else 5


def labels_in_state(study: Study) -> int:
    """Count the numbers in a state that give the order of peakons which were drawn at random."""
    has_labels = study.starts.is_random and not study.has_source
    return 2 * len(study.initial.peakons or ()) if has_labels else 0


def _particle_state_size(study: Study, cells: int) -> int:
    core = numbers_per_particle(study) * particle_count(study, cells) + 1
    shifts = 1 if study.has_constant_noise else 0
    return core + labels_in_state(study) + shifts


_WITH_A_SOURCE = 2  # times the cost, for the particles that are added and for their loads


def _stepped_particles(study: Study, cells: int) -> int:
    count = _WITH_A_SOURCE * cells if study.has_source else particle_count(study, cells)
    if study.has_constant_noise and not study.starts.is_random:
        return count // 8  # One member is stepped, and all are measured.
    return count


ENGINES: dict[str, Entry] = {
    "simd": Entry(ELEMENTS, cost=5, features=frozenset({VISCOSITY, ANY_NOISE}), least_change=1e-44),
    "firedrake": Entry(
        ELEMENTS,
        cost=650,
        features=frozenset({VISCOSITY, ANY_NOISE, MOMENTUM_SCHEME, FORCING}),
        overhead=2000,
        least_change=1e-148,
        library="firedrake",
        uses_petsc=True,
        is_slow=True,
        stand_in="simd",
    ),
    "particles": Entry(
        PEAKONS,
        cost=30,
        features=frozenset({ANY_NOISE, DISSIPATION, AREAS}),
        most_modes=limits.MAX_PAIRED_MODES,
        state_size=_particle_state_size,
        stepped_cells=_stepped_particles,
    ),
    "fourier": Entry(
        SPECTRAL,
        cost=40,
        features=frozenset({VISCOSITY, ANY_NOISE, FORCING, AREAS}),
        state_size=lambda study, cells: cells + cells % 2,
        forced=3,
    ),
}


# In nanoseconds.
_INCREMENT_COST = 15  # to draw a fine increment and add it to the areas
_PAIR_COST = 1  # to add the fine increments of two modes to their area
_MODE_COST = 1  # to add one mode to the noise at one point
_START_COST = 250  # of a random start, for each point at which it is sampled


def entry_of(study: Study) -> Entry:
    if study.solver.engine not in ENGINES:
        *others, last = map(repr, ENGINES)
        allowed = f"{', '.join(others)} or {last}"
        raise InputError(f"solver.engine must be {allowed}; it is {study.solver.engine!r:.80}")
    return ENGINES[study.solver.engine]


def method_of(study: Study) -> Method:
    return entry_of(study).method


def starts_exactly(study: Study) -> bool:
    """Whether the engine holds the initial wave with no error, as particles do given peakons."""
    return bool(study.initial.peakons) and not method_of(study).has_grid


def is_exact_in_space(study: Study) -> bool:
    """Whether the resolution makes no difference, as to given peakons that have no source."""
    return starts_exactly(study) and not study.has_source


def is_installed(study: Study) -> bool:
    library = entry_of(study).library
    return library is None or bool(importlib.util.find_spec(library))


def petsc_options(study: Study) -> dict[str, object]:
    """The PETSc options that the study's engine reads."""
    return dict(study.solver.petsc) if entry_of(study).uses_petsc else {}


def member_seconds(study: Study, cells: int) -> float:
    """A rough cost of one member at one resolution, in a full batch."""
    entry = entry_of(study)
    size = entry.stepped_cells(study, cells) + entry.overhead
    size *= entry.forced if study.forcing else 1
    step = entry.cost * size * study.clock.pieces
    if study.noise.areas:
        modes = len(study.basis)
        step += study.clock.substeps * (_INCREMENT_COST * modes + _PAIR_COST * math.comb(modes, 2))
    return 1e-9 * step * study.clock.steps


def pause_seconds(study: Study, cells: int) -> float:
    """Bound the longest work of one member in which no stop is heard: its start, or a step."""
    noise = _MODE_COST * len(study.basis) * method_of(study).mode_points(cells)
    noise += _INCREMENT_COST * len(study.basis) * study.clock.substeps
    step = member_seconds(study, cells) / study.clock.steps + 1e-9 * noise
    start = _START_COST * 2 * study.fine_points if study.starts.has_random_profile else 0
    return max(step, 1e-9 * start)


def able_engines(study: Study) -> list[str]:
    needs = _features_of(study)
    return [name for name, entry in ENGINES.items() if entry.features.issuperset(needs)]


def engine_for_breaking(study: Study) -> str | None:
    """Name an engine that can solve the study, and is right through breaking."""
    able = (name for name in able_engines(study) if ENGINES[name].method.follows_breaking)
    return next(able, None)


def terms_for_breaking(study: Study) -> str | None:
    """Say how to rewrite a forcing for an engine that is right through breaking, if that serves."""
    keys = instead_of_forcing(study)
    engine = keys and engine_for_breaking(read_study(study, {"equation.forcing": None}))
    return engine and f"{keys}, with {on_engine(engine)}"


def is_practical(study: Study) -> bool:
    """Whether the study's engine may be chosen for the user: it is there, and takes the modes."""
    return is_installed(study) and len(study.basis) <= entry_of(study).most_modes


def on_stand_in(study: Study) -> Study:
    """The study on its engine's stand-in, if it has one that can solve it."""
    stand_in = entry_of(study).stand_in
    if stand_in not in able_engines(study):
        return study
    return read_study(study, {"solver.engine": stand_in})


def with_solver(study: Study, solver: Mapping[str, str]) -> Study:
    """Give a study another solver table. It keeps `noise.areas` only if that engine has them."""
    keeps_areas = study.noise.areas and AREAS in ENGINES[solver["engine"]].features
    return read_study(study, {"solver": solver, "noise.areas": keeps_areas})


def engine_for_areas(study: Study) -> str | None:
    """Name an engine on which the study would gain from `noise.areas`: its own, if it can."""
    if not study.driving.gains_from_areas:
        return None
    able = [name for name in able_engines(study) if AREAS in ENGINES[name].features]
    return study.solver.engine if study.solver.engine in able else next(iter(able), None)


def second_opinion(study: Study) -> SecondOpinion | None:
    """Choose the best independent method that can solve the study, and is practical."""
    for opinion in method_of(study).second_opinions:
        other = with_solver(study, opinion.solver)
        if other.solver.engine in able_engines(other) and is_practical(other):
            return opinion
    return None


def check(study: Study) -> None:
    """Refuse what the study's engine cannot solve, and name one that can."""
    needs = _features_of(study)
    lacking = [feature for feature in needs if feature not in entry_of(study).features]
    if not lacking:
        return
    if able := able_engines(study):
        remedy = f"use {' or '.join(map(on_engine, able))}"
    else:
        remedy = f"no engine has {' together with '.join(feature.name(study) for feature in needs)}"
    if lacking == [FORCING] and ANY_NOISE in entry_of(study).features:
        keys = instead_of_forcing(study)
        remedy = f"write {keys}" if keys else remedy
    raise InputError(
        f"the {study.solver.engine} engine cannot solve {lacking[0].name(study)}: "
        f"{remedy}{lacking[0].otherwise}"
    )


def _features_of(study: Study) -> list[Feature]:
    return [feature for feature in FEATURES if feature.asked_for(study)]
