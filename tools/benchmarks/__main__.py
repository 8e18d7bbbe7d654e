import sys
import tempfile
import warnings
from pathlib import Path

from benchmarks.doubts import doubts
from benchmarks.estimates.cloning import cloned
from benchmarks.estimates.costs import answers, gains, sampled
from benchmarks.estimates.honesty import honesty, waves
from benchmarks.precision import precision
from benchmarks.ranks.filters import filters
from benchmarks.ranks.leaks import leaks
from benchmarks.ranks.processes import resources, scaling
from benchmarks.ranks.projection import projection, sleepers
from benchmarks.ranks.root import overheads
from benchmarks.speed.coefficients import coefficients
from benchmarks.speed.draws import draws
from benchmarks.speed.engines import speed
from benchmarks.speed.features import features
from benchmarks.speed.firedrake_speed import firedrake
from benchmarks.speed.paths import paths
from benchmarks.speed.rival import forced, rival
from benchmarks.speed.terms import broken, orders, terms
from benchmarks.speed.waits import compiling, reporting

if __name__ == "__main__":
    warnings.simplefilter("ignore")  # Many cases are too coarse on purpose.
    speeds = (
        speed,
        firedrake,
        features,
        coefficients,
        terms,
        orders,
        broken,
        precision,
        paths,
        rival,
        forced,
        compiling,
        reporting,
        draws,
    )
    costs = overheads, resources, leaks, scaling, sleepers, projection, filters
    accuracies = doubts, honesty, waves, answers, gains, sampled, cloned
    parts = {part.__name__: part for part in (*speeds, *costs, *accuracies)}
    chosen = sys.argv[1:] or list(parts)
    if not set(chosen) <= set(parts):
        sys.exit(f"usage: tools/benchmark [{' | '.join(parts)}]...")
    with tempfile.TemporaryDirectory() as folder:
        for name in chosen:
            print(f"\n## {name}\n", flush=True)
            parts[name](Path(folder))
