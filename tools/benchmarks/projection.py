"""The efficiency of the real schedule on many ranks, simulated from costs measured on one."""

import heapq
import pickle
import time
from collections.abc import Callable
from pathlib import Path

import parallel_sch as sch
from parallel_sch.engines import engine_class
from parallel_sch.ensemble.estimate import run_seconds
from parallel_sch.ensemble.schedule import make_batches
from parallel_sch.results.records import Records
from parallel_sch.results.writer import open_writer
from parallel_sch.runtime.mpi import world

_RANKS = 128, 1024, 8192


def projection(folder: Path) -> None:
    study, engine_type = sch.load_study("steep"), engine_class("simd")
    full = engine_type.batch_size()
    engines = [engine_type(study, cells) for cells in study.domain.cells]
    costs = {
        width: sum(run_seconds(engine, study.members[1 : 1 + width]) for engine in engines)
        for width in (1 << power for power in range(full.bit_length()))
    }
    firedrake = sum(
        run_seconds(engine_class("firedrake")(study, cells), study.members[1:2])
        for cells in study.domain.cells
    )
    serve = _collection_cost(folder, full)
    print("Seconds for a batch:", ", ".join(f"{s:.1f} at width {w}" for w, s in costs.items()))
    print(f"Seconds for a Firedrake member: {firedrake:.0f}")
    print(f"Root's time to collect and write: {serve(1) * 1e3:.1f} ms for one member, ", end="")
    print(f"{serve(full) * 1e3:.1f} ms for {full}\n")

    print("| Engine | Members |", *(f"{ranks} ranks |" for ranks in _RANKS))
    print("|---|--:|" + "--:|" * len(_RANKS))
    for name, by_width in ("simd", costs), ("firedrake", {1: firedrake}):
        for realisations in 100, 10_000:
            large = sch.load_study(study, {"noise.realisations": realisations})
            alone, *times = (_simulate(large, ranks, by_width, serve) for ranks in (1, *_RANKS))
            cells = (
                f"{t:.0f} s, {alone / t / r:.0%} |" for t, r in zip(times, _RANKS, strict=True)
            )
            print(f"| {name} | {len(large.members)} |", *cells)


def _collection_cost(folder: Path, full: int) -> Callable[[int], float]:
    """Seconds to unpack and commit a batch of the paper's members, as a line through two sizes."""
    same_size = {"time.end": 0.5, "time.sample_every": 5e-4, "noise.strengths": 0.05}
    study = sch.load_study("steep", same_size | {"noise.realisations": full})
    results = sch.run(study, folder / "collected.h5", overwrite=True)
    (records,) = results.records(study.members)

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
        one, many = seconds(1), seconds(full)
    return lambda size: one + (many - one) * (size - 1) / (full - 1)


def _simulate(
    study: sch.Study, ranks: int, costs: dict[int, float], serve: Callable[[int], float]
) -> float:
    """The root takes finished batches one at a time, and its own batch waits while it does."""
    sizes = [len(b) for b in make_batches(study, study.members, ranks, max(costs))]
    queue = iter(sizes)
    running: list[tuple[float, int, int]] = []  # when it ends, rank, size

    def begin(now: float, rank: int) -> None:
        if size := next(queue, 0):
            heapq.heappush(running, (now + costs[1 << (size - 1).bit_length()], rank, size))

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
