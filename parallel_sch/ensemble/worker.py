"""What every rank does: take a batch with its group, run its resolutions, hand in the results."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from parallel_sch.engines import Engine
from parallel_sch.ensemble import stepping
from parallel_sch.ensemble.checkpoints import Checkpoints
from parallel_sch.ensemble.exchange import Exchange, Stop, Work
from parallel_sch.ensemble.groups import Place
from parallel_sch.ensemble.trajectory import Trajectory, member_record
from parallel_sch.errors import InputError
from parallel_sch.results.record import Record, crc
from parallel_sch.results.writer import Writer
from parallel_sch.study import Member, Study

CHECKPOINT_SECONDS = 300.0  # The most work that a kill without warning can cost.


class Worker:
    def __init__(
        self,
        study: Study,
        engine_type: type[Engine],
        place: Place,
        exchange: Exchange,
        writer: Writer | None,
        checkpoints: Checkpoints,
    ) -> None:
        self._study, self._engine_type, self._place = study, engine_type, place
        self._exchange, self._writer, self._checkpoints = exchange, writer, checkpoints
        self._engines: dict[int, Engine] = {}
        self._leads_team = place.team.rank == 0

    def work(self) -> None:
        group, exchange = self._place.group, self._exchange
        records: list[Record] = []
        while True:
            batch = exchange.trade(records) if group.rank == 0 else []
            records.clear()
            exchange.barrier(group)
            if not (batch := group.bcast(batch)):
                break
            records = self._run_batch(batch)
        exchange.finish()

    def _run_batch(self, batch: list[Member]) -> list[Record]:
        """The batch's records on the group's leader, or none if the run was stopped first."""
        trajectories: list[Trajectory] = []
        if not self._whole_group(self._advance(batch, trajectories)):
            self._save(trajectories)
            return []

        own = trajectories if self._leads_team else []
        crcs = [crc([trajectory.snapshots]) for trajectory in own]
        if not self._whole_group(self._write_snapshots(own)):
            return []
        group = self._place.group
        gathered = group.gather(list(zip(own, crcs, strict=True))) or []
        found = {(x.member, x.cells): (x, value) for team in gathered for x, value in team}
        records = []
        for member in batch if group.rank == 0 else []:
            parts, values = zip(*(found[member, n] for n in self._study.domain.cells), strict=True)
            mesh_free = self._engine_type.mesh_free
            records.append(member_record(self._study, mesh_free, parts, list(values)))
        return records

    def _whole_group(self, succeeded: bool) -> bool:
        """Collective over the group: whether all its ranks succeeded."""
        self._exchange.barrier(self._place.group)
        return all(self._place.group.allgather(succeeded))

    def _advance(self, batch: list[Member], trajectories: list[Trajectory]) -> bool:
        """Run the team's resolutions, adding them to `trajectories`. False if stopped first."""
        next_save = time.monotonic() + CHECKPOINT_SECONDS
        for cells in self._place.cells:
            if self._should_stop():
                return False
            if cells not in self._engines:
                self._engines[cells] = self._engine_type(self._study, cells, self._place.team)
            cohort = self._resume(self._engines[cells], batch)
            trajectories += cohort
            left = sum(self._study.clock.steps - x.step for x in cohort)
            self._report(0, cells * (len(batch) * self._study.clock.steps - left))
            for steps in stepping.advance(self._engines[cells], cohort):
                left -= steps
                self._report(cells * steps, 0)
                if left and self._should_stop():
                    return False
                if time.monotonic() >= next_save:
                    self._save(trajectories)
                    next_save = time.monotonic() + CHECKPOINT_SECONDS
            self._report(0, cells * left)  # Members that ended early.
        return True

    def _resume(self, engine: Engine, batch: list[Member]) -> list[Trajectory]:
        saved = [self._checkpoints.load(m, engine.cells) for m in batch if self._leads_team]
        if self._place.team.size > 1:
            saved = self._place.team.bcast(saved)
        new = [member for member, found in zip(batch, saved, strict=True) if found is None]
        return [found for found in saved if found] + stepping.start(engine, new)

    def _should_stop(self) -> bool:
        self._exchange.poll()
        stop, team = self._exchange.stop is not None, self._place.team
        return any(team.allgather(stop)) if team.size > 1 else stop

    def _report(self, done: int, skipped: int) -> None:
        if self._leads_team:
            self._exchange.report(Work(done, skipped))

    def _save(self, trajectories: list[Trajectory]) -> None:
        if self._leads_team:
            with self._stopping_on_error():
                self._checkpoints.save(trajectories)

    def _write_snapshots(self, trajectories: list[Trajectory]) -> bool:
        """With parallel HDF5, write the fields from here, so that they need not travel."""
        with_fields = [x for x in trajectories if x.snapshots.size]
        if not with_fields or self._writer is None or not self._writer.parallel:
            return True
        with self._stopping_on_error():
            for trajectory in with_fields:
                self._writer.put_snapshots(
                    trajectory.member, trajectory.cells, trajectory.snapshots
                )
                trajectory.snapshots = np.empty(0)
            self._writer.flush()
            return True
        return False

    @contextmanager
    def _stopping_on_error(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._exchange.request_stop(Stop(str(error), is_error=True))
