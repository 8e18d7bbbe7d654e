"""The ladder of levels. Its foot is the study's step and resolution, coarsened as far as may be."""

import math
from typing import NamedTuple

import numpy as np

from parallel_sch.engines import catalogue
from parallel_sch.estimation.methods.multilevel import RANDOMISATIONS
from parallel_sch.estimation.methods.points import Layout, power_of_two
from parallel_sch.estimation.question.question import Question
from parallel_sch.model.noise.areas import PIECES
from parallel_sch.model.peakons import velocity
from parallel_sch.model.projection import nodes
from parallel_sch.study import Study
from parallel_sch.trust.measures import level_depth, wave_size
from parallel_sch.trust.noise_sizes import noise_sizes

PILOT_LEVELS = 3
"""The pilot's levels above the first of fewest cells: two corrections, and a choice of base."""

# These were the cheapest on the built-in studies, in `tools/benchmark gains`.
FEWEST_CELLS = 16
_FEWEST_STEPS = 4
_LARGEST_ODD = 128  # roughly, of the factors of a number of steps
_FEWEST_PARTICLES = 4  # for a mean. They feel the noise exactly, however few they are.
_FURTHEST = 1 / 3  # that a crest may go in a step of a mean's particles, in units of α
_ROUGHEST = 0.35  # The relative error in the profile, past which a level is of no use.
_SUBSTEPS = 4  # in a step that uses its areas. More cost more to draw than they save.
_LEAST_STIRRING = 0.4  # Areas save nothing at 0.3, and up to two thirds of the cost at 0.6.
_MOST_MODES_FOR_AREAS = 8  # With more, the brackets cost more than the coarse levels' waves do.

_HELD_NORMALS = 2**15  # of one member's path, so that a thousand members take 256 MiB at most
_PROFILE_POINTS = 4096  # at least, on which a profile is compared with its levels


class Ladder(NamedTuple):
    """The numbers that give each level its meaning. A file keeps them with its jobs."""

    end: float
    cells: int
    steps: int
    """The steps of level 0. Each level doubles them, and the cells too if those matter."""
    substeps: int
    """The increments of a path in each step. If there are several, steps use their areas."""
    most_held: int
    """The increments of the finest path that a member's row of normals holds."""
    shifts: int
    """The randomisations of each set of points."""
    stretch: float = 0.5
    """The stretch of level 0. RK4 is unstable at twice this."""
    levels_to_halve_stretch: int = 4
    """The levels over which the stretch halves.

    RK4's error then halves at each level, as the bias is taken to, and levels are cheap.
    """


def new_ladder(
    study: Study, question: Question, layout: Layout, end: float, own_steps: float, unit: int | None
) -> Ladder:
    """Choose level 0 of a study with one strength, which takes `own_steps` to reach that end.

    Doubling the steps must lead to a multiple of `unit`.
    """
    is_random = bool(layout.size(1) and question.names)
    pieces = PIECES if layout.modes and _areas_pay(study, question) else 1
    is_refined = not catalogue.is_exact_in_space(study)
    own_cells = max(study.domain.cells)
    fewest_cells = FEWEST_CELLS
    fewest_steps = float(_FEWEST_STEPS)
    feels_noise_exactly = not (catalogue.method_of(study).has_grid or study.has_source)
    if is_random and question.is_formula and is_refined and feels_noise_exactly:
        speed = np.ptp(study.profile.velocity(nodes(_PROFILE_POINTS, study.domain.length)))
        crossings = end * speed / (_FURTHEST * study.domain.alpha)
        fewest_cells = _FEWEST_PARTICLES
        fewest_steps = min(own_steps, crossings)
    own_steps /= pieces
    fewest_steps = max(fewest_steps / pieces, _FEWEST_STEPS)

    room = own_cells / fewest_cells if is_refined else own_steps / _FEWEST_STEPS
    halvings = max(0, math.floor(math.log2(room)))
    cells = math.ceil(own_cells / 2**halvings) if is_refined else own_cells
    steps = _fitting_steps(max(own_steps / 2**halvings, fewest_steps), unit)
    for _ in range(halvings if is_refined else 0):
        if profile_distance(study, cells) <= _ROUGHEST:
            break
        cells = 2 * cells
        steps = 2 * steps
    odd = steps // (steps & -steps)
    most_held = odd * power_of_two(_HELD_NORMALS / odd / max(layout.modes, 1))
    substeps = _SUBSTEPS if pieces > 1 else 1
    return Ladder(end, cells, steps, substeps, most_held, RANDOMISATIONS if is_random else 1)


def _areas_pay(study: Study, question: Question) -> bool:
    """Whether areas shrink the corrections of a mean, as they do if the modes far from commute.

    They do nothing for what lies between samples, and only slow the search for an event.
    """
    suits_question = question.is_formula and not question.needs_samples
    suits_noise = len(study.basis) <= _MOST_MODES_FOR_AREAS
    if (
        not (suits_question and suits_noise)
        or catalogue.engine_for_areas(study) != study.solver.engine
    ):
        return False
    sizes = noise_sizes(study)
    (strength,) = study.noise.strengths
    return strength**2 * sizes.bracket * sizes.wavenumber * question.horizon >= _LEAST_STIRRING


def _fitting_steps(wanted: float, intervals: int | None) -> int:
    if intervals is None or intervals == 1:
        steps = math.ceil(wanted * (1 - 1e-12))
        unit = power_of_two(steps / _LARGEST_ODD)  # A long path must come from halving a short one.
        return math.ceil(steps / unit) * unit
    odd = intervals // (intervals & -intervals)
    return int(odd * 2 ** max(0, round(math.log2(wanted / odd))))


def profile_distance(study: Study, cells: int) -> float:
    """The relative L2 distance from the profile to what a resolution makes of it."""
    length = study.domain.length
    alpha = study.domain.alpha
    x = nodes(max(_PROFILE_POINTS, 4 * cells), length)
    if catalogue.method_of(study).has_grid:
        held = np.interp(x, study.grid(cells), study.profile.projected(cells), period=length)
    else:
        held = velocity(x, *study.profile.particles(cells, graded=True), length, alpha)
    exact = study.profile.velocity(x)
    size = wave_size(exact) + level_depth(study, exact)
    return float(np.sqrt(np.mean((held - exact) ** 2)) / size)
