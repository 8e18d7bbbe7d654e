"""The final waves of some members: which peakons they hold, and whether resolutions agree."""

from collections.abc import Iterator

import numpy as np

from parallel_sch.diagnostics.spectrum import heights_at
from parallel_sch.model.peakons import interpolate
from parallel_sch.model.projection import nodes
from parallel_sch.results import Results
from parallel_sch.results.variables import group_name
from parallel_sch.study import Study
from parallel_sch.trust.measures import level_depth, wave_size

HEIGHTS = 8
"""How many of a wave's peakons are looked for."""

_COUNTED = 0.1  # A peakon counts if it has this share of the largest one's size.
_PARTICLES = 2000  # that stand for the profile
_MOST_POINTS = 20_000  # of a grid. A finer one is thinned out.
_COMPARED_POINTS = 4096  # on which two resolutions are compared


def initial_heights(study: Study) -> np.ndarray:
    if study.starts.is_random:
        return np.zeros(HEIGHTS)
    _, q = study.profile.particles(_PARTICLES, graded=True)
    q = np.sort(q % study.domain.length)
    return heights_at(
        q, study.profile.velocity(q), study.domain.length, study.domain.alpha, HEIGHTS
    )


def final_heights(results: Results, strength: int, most: int) -> np.ndarray:
    """Of those among the first `most` finished members that reach the end: (member, height)."""
    domain = results.study.domain
    rows = []
    count = 1 if strength == results.study.deterministic_index else most
    chosen = np.flatnonzero(results.status[strength])[:count]
    for q, u in _final_waves(results, max(domain.cells), strength, chosen):
        stride = -(-len(q) // _MOST_POINTS) if results.method.has_grid else 1
        rows.append(heights_at(q[::stride], u[::stride], domain.length, domain.alpha, HEIGHTS))
    heights = np.reshape(rows, (-1, HEIGHTS))
    return heights[~np.isnan(heights[:, 0])]


def counted(heights: np.ndarray) -> np.ndarray:
    """Which of the heights along the last axis are large enough to count."""
    return np.abs(heights) > _COUNTED * np.abs(heights[..., :1])


def has_final_waves(results: Results) -> bool:
    """Format 1 has them only as a mesh's last snapshot."""
    name = f"{group_name(results.study.domain.cells[0])}/u_final"
    return _ends_with_snapshot(results) or name in results.variables


def disagreement(results: Results, strength: int, chosen: np.ndarray) -> np.ndarray:
    """The distance between the two finest resolutions at the end, against the wave's size."""
    domain = results.study.domain
    x = nodes(_COMPARED_POINTS, domain.length)

    def on_grid(cells: int) -> Iterator[np.ndarray]:
        for q, u in _final_waves(results, cells, strength, chosen):
            if not results.method.has_grid and np.isfinite(u).all():
                yield interpolate(x, q, u, domain.length, domain.alpha)
            else:
                yield np.interp(x, q, u, period=domain.length)

    coarse, fine = (np.array(list(on_grid(cells))) for cells in sorted(domain.cells)[-2:])
    start = results.study.profile.velocity(x)
    size = np.fmax(wave_size(fine), wave_size(start) + level_depth(results.study, start))
    return np.sqrt(np.mean((fine - coarse) ** 2, axis=1)) / size


def _final_waves(
    results: Results, cells: int, strength: int, chosen: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Positions, and u there."""
    study = results.study
    group = group_name(cells)
    if {f"{group}/particle_q", f"{group}/particle_u"} <= results.variables.keys():
        for _, values in results.blocks([f"{group}/particle_{c}" for c in "qu"], strength, chosen):
            yield from zip(*values.values(), strict=True)
    elif (name := f"{group}/u_final") in results.variables:
        for _, values in results.blocks([name], strength, chosen):
            yield from ((study.grid(cells), u) for u in values[name])
    elif _ends_with_snapshot(results):
        for _, values in results.blocks([name := f"{group}/u"], strength, chosen):
            yield from ((study.grid(cells), u[-1]) for u in values[name])


def _ends_with_snapshot(results: Results) -> bool:
    """That of particles is only sampled on a grid, so does not count."""
    clock = results.study.clock
    return clock.steps in clock.snapshot_steps and results.method.has_grid
