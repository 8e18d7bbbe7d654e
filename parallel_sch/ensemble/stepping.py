"""The time loop: feeds an engine its noise, block by block, and records what comes out."""

import time
from collections.abc import Iterator, Sequence

import numpy as np

from parallel_sch.engines import Engine
from parallel_sch.ensemble.trajectory import Trajectory
from parallel_sch.study import Member

_BLOCK_SECONDS = 0.1  # Signals and messages are attended to between blocks.


def start(engine: Engine, members: Sequence[Member]) -> list[Trajectory]:
    trajectories = [Trajectory.start(engine, member) for member in members]
    _record(engine, trajectories, 0)
    return trajectories


def advance(engine: Engine, trajectories: Sequence[Trajectory]) -> Iterator[int]:
    """Take the trajectories to their ends, yielding after each block the member-steps it took.

    The caller may stop at any yield. How the steps fall into blocks never affects the results.
    """
    cohorts: dict[int, list[Trajectory]] = {}  # Checkpoints may have left them at different steps.
    for trajectory in trajectories:
        if not trajectory.is_over(engine.study):
            cohorts.setdefault(trajectory.step, []).append(trajectory)
    for step, cohort in cohorts.items():
        yield from _advance_cohort(engine, cohort, step)


def _advance_cohort(engine: Engine, cohort: list[Trajectory], step: int) -> Iterator[int]:
    study, clock = engine.study, engine.study.clock
    stops = np.union1d(clock.sample_steps, clock.snapshot_steps)
    strengths = np.array([study.noise.strengths[x.member.strength] for x in cohort])
    paths = [study.path(x.member.realisation).chunks(step, clock.steps) for x in cohort]
    live, block = list(range(len(cohort))), 1

    for chunks in zip(*paths, strict=True):
        kicks = strengths[:, None, None] * np.array(chunks)
        while kicks.shape[1]:
            began = time.perf_counter()
            next_stop = int(stops[np.searchsorted(stops, step, side="right")])
            steps = min(block, kicks.shape[1], next_stop - step)
            endings = engine.advance([cohort[i].state for i in live], kicks[live, :steps])
            for i, ending in zip(live, endings, strict=True):
                cohort[i].step = step + steps
                if ending:
                    cohort[i].outcome = ending.outcome
                    cohort[i].end_time = (step + ending.steps) * clock.step
            live = [i for i, ending in zip(live, endings, strict=True) if not ending]
            step, kicks = step + steps, kicks[:, steps:]
            _record(engine, [cohort[i] for i in live], step)

            seconds = time.perf_counter() - began
            if engine.comm is not None and engine.comm.size > 1:
                seconds = engine.comm.bcast(seconds)  # Ranks that share a mesh keep in step.
            block = max(1, min(4 * block, int(steps * _BLOCK_SECONDS / seconds), clock.steps))
            yield steps * len(endings)
            if not live:
                return


def _record(engine: Engine, trajectories: Sequence[Trajectory], step: int) -> None:
    clock = engine.study.clock
    sample, snapshot = _index(clock.sample_steps, step), _index(clock.snapshot_steps, step)
    if sample is None and snapshot is None:
        return
    for trajectory in trajectories:
        field = engine.field(trajectory.state)
        if sample is not None:
            trajectory.series[:, sample] = field.diagnostics()
            if trajectory.peakons.size:
                trajectory.peakons[:, sample] = field.tracked_peakons()
        if snapshot is not None:
            trajectory.snapshots[snapshot] = field.on_grid()


def _index(steps: np.ndarray, step: int) -> int | None:
    index = int(np.searchsorted(steps, step))
    return index if index < len(steps) and steps[index] == step else None
