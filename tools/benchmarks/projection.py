"""The efficiency of the real schedule on many ranks, simulated from costs measured on one."""

import heapq
import pickle
import time
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

import parallel_sch as sch
from benchmarks import cases
from parallel_sch.engines import engine_class
from parallel_sch.ensemble.dry_run import run_seconds
from parallel_sch.ensemble.schedule import make_batches
from parallel_sch.results.records import Records
from parallel_sch.results.writer import open_writer
from parallel_sch.runtime.mpi import world
from parallel_sch.study import Member

_RANKS = 128, 1024, 8192


def projection(folder: Path) -> None:
    steep, full = sch.load_study("steep"), engine_class("simd").batch_size()
    studies = {
        "simd": (steep, full, (1, full // 2, full)),
        "firedrake": (sch.load_study(steep, {"solver.engine": "firedrake"}), 1, (1,)),
        "particles": (
            sch.load_study("steep-conserve", cases.TRUE_ANSWER),
            engine_class("particles").batch_size(),
            (1, 8, 32, 128),
        ),
    }
    same_size = {"time.end": 0.5, "time.sample_every": 5e-4, "noise.strengths": 0.05}
    rows = []
    for name, (study, width, sizes) in studies.items():
        engines = [engine_class(name)(study, cells) for cells in study.domain.cells]
        batches = [[Member(len(study.noise.strengths) - 1, j) for j in range(n)] for n in sizes]
        costs = [sum(run_seconds(engine, batch) for engine in engines) for batch in batches]
        stand_in = study if study.on_particles else sch.load_study(steep, same_size)
        serve = _collection_cost(folder, stand_in, max(full, *sizes))
        print(f"{name}, batches of {sizes}: {np.round(costs, 3)} s to compute", end="")
        print(f", {np.round([1e3 * serve(size) for size in sizes], 1)} ms for the root")
        for members in (10**4, 10**6) if study.on_particles else (500, 50_000):
            noisy = sum(map(bool, study.noise.strengths))
            large = sch.load_study(study, {"noise.realisations": members // noisy})
            cost = partial(_batch_cost, sizes, costs, is_linear=study.on_particles)
            alone, *times = (_simulate(large, ranks, width, cost, serve) for ranks in (1, *_RANKS))
            cells = (f"{t:.3g} s, {alone / t / r:.0%}" for t, r in zip(times, _RANKS, strict=True))
            rows.append(f"| {name} | {len(large.members)} | {' | '.join(cells)} |")
    print("\n| Engine | Members |", *(f"{ranks} ranks |" for ranks in _RANKS))
    print("|---|--:|" + "--:|" * len(_RANKS), *rows, sep="\n")


def _batch_cost(sizes: Sequence[int], costs: Sequence[float], size: int, is_linear: bool) -> float:
    """A vector costs the same however few of its lanes are in use."""
    return float(np.interp(size, sizes, costs)) if is_linear else costs[bisect_left(sizes, size)]


def _collection_cost(folder: Path, study: sch.Study, most: int) -> Callable[[int], float]:
    """Seconds to unpack and commit a batch of such members, as a line through two sizes."""
    study = sch.load_study(study, {"noise.realisations": most})
    results = sch.run(study, folder / "collected.h5", overwrite=True)
    records = next(results.records(study.members))
    most = len(records.members)

    def seconds(size: int, repeats: int = 20) -> float:
        assert writer is not None
        values = {name: array[:size] for name, array in records.values.items()}
        batch = Records(
            records.members[:size], values, records.paths[:size], records.checksums[:size]
        )
        began = time.perf_counter()
        for _ in range(repeats):
            writer.commit(pickle.loads(pickle.dumps(batch)))
        return (time.perf_counter() - began) / repeats

    with open_writer(results, world(), parallel=True) as writer:
        one, many = seconds(1), seconds(most)
    return lambda size: one + (many - one) * (size - 1) / (most - 1)


def _simulate(
    study: sch.Study,
    ranks: int,
    width: int,
    cost: Callable[[int], float],
    serve: Callable[[int], float],
) -> float:
    """The root takes finished batches one at a time, and its own batch waits while it does."""
    sizes = [len(b) for b in make_batches(study, study.members, ranks, width)]
    queue = iter(sizes)
    running: list[tuple[float, int, int]] = []  # when it ends, rank, size

    def begin(now: float, rank: int) -> None:
        if size := next(queue, 0):
            heapq.heappush(running, (now + cost(size), rank, size))

    for rank in range(ranks):
        begin(0.0, rank)
    root_free = root_delay = 0.0
    while running:
        ends, rank, size = heapq.heappop(running)
        if rank == 0 and root_delay:
            heapq.heappush(running, (ends + root_delay, rank, size))
            root_delay = 0.0
            continue
        now = max(ends, root_free)
        root_free = now + serve(size)
        root_delay += serve(size)
        begin(now, rank)
    return root_free
