"""What the steep wave becomes: a table of outcomes with 95% intervals, from results on particles.

    mpiexec -n 2 parallel-sch run steep-sines-conserve -o conserve.h5
    python examples/after_breaking.py conserve.h5

It takes about a minute for each 5000 members, most of it for their spectra.
"""

import sys

import numpy as np
from scipy import stats

import parallel_sch as sch
from parallel_sch.wording import with_interval

COUNTED = 0.1  # A peakon counts if it has this share of the size of the largest.


def median(values: np.ndarray) -> str:
    """Find a median, and the order statistics that enclose it whatever the distribution."""
    ordered = np.sort(values)
    low, high = ordered[
        np.clip(stats.binom.interval(0.95, len(values), 0.5), 0, len(values) - 1).astype(int)
    ]
    return with_interval(np.median(values), low, high)


def mean(values: np.ndarray) -> str:
    return f"{values.mean():.2f} ± {1.96 * values.std() / np.sqrt(len(values)):.2f}"


def main(path: str) -> None:
    results = sch.open_results(path)
    domain, cells = results.study.domain, max(results.study.domain.cells)
    print("| ξ | P(a peakon forms) | When | Height | Peakons | Antipeakons | Energy kept |")
    print("|--:|---|---|---|---|---|---|")
    data = results.to_xarray().sel(cells=cells)
    for row in sch.summarise(results).strengths:
        members = data.sel(strength=row.strength)
        members = members.isel(realisation=members.status.values == 1)
        members = members if row.strength else members.isel(realisation=[0])
        event, end = row.events["peakon"], members.isel(time=-1)
        heights = sch.peakon_heights(members.u_final, domain.length, domain.alpha, count=12)
        heights[np.abs(heights) < COUNTED * np.abs(heights[:, :1])] = 0
        columns = [
            f"{row.strength:g}",
            with_interval(event.probability, *event.interval),
            median(members.peakon_time.fillna(np.inf).values),
            median(end.peak_height.values),
            mean((heights > 0).sum(axis=1)),
            mean((heights < 0).sum(axis=1)),
            median((end.energy / members.energy.isel(time=0)).values),
        ]
        print("|", " | ".join(columns), "|")


if __name__ == "__main__":
    main(*sys.argv[1:])
