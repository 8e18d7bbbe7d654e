"""What every rank does: take a batch with its group, run its resolutions, hand in the results."""

import time

import numpy as np

from parallel_sch.engines import Engine
from parallel_sch.ensemble.checkpoints import Checkpoints
from parallel_sch.ensemble.continuation import continued
from parallel_sch.ensemble.exchange import Exchange, Work
from parallel_sch.ensemble.groups import Place
from parallel_sch.ensemble.parts import Part, join
from parallel_sch.errors import StoppedEarly
from parallel_sch.results.preparation import Preparation
from parallel_sch.results.records import Records
from parallel_sch.results.writer import Writer
from parallel_sch.runtime.mpi import SETTING_UP, aborting, together
from parallel_sch.runtime.stopping import interruptible
from parallel_sch.simulation.recording import Arrays, Recording

CHECKPOINT_SECONDS = 300.0  # The most work that a kill without warning can cost.
# A checkpoint for each of very many members costs more than doing a short batch again.
MANY_MEMBERS, SHORT_BATCH_SECONDS = 1024, 30.0


class Worker:
    def __init__(
        self,
        start: Preparation,
        engine_type: type[Engine],
        place: Place,
        exchange: Exchange,
        writer: Writer | None,
        checkpoints: Checkpoints,
    ) -> None:
        self._study, self._variables = start.results.study, start.results.variables
        self._earlier, self._engine_type, self._place = start.earlier, engine_type, place
        self._exchange, self._writer, self._checkpoints = exchange, writer, checkpoints
        self._engines: dict[int, Engine] = {}
        self._leads_team = place.team.rank == 0
        self._began = 0.0  # the batch in hand

    def work(self) -> None:
        group, exchange = self._place.group, self._exchange
        records = None
        while True:
            batch = exchange.trade(records) if group.rank == 0 else None
            records = None
            exchange.barrier(group)
            if (batch := group.bcast(batch)) is None:
                break
            records = self._run_batch(batch)
        self._engines.clear()
        exchange.finish()

    def _run_batch(self, batch: np.ndarray) -> Records | None:
        """The batch's records on the group's leader, or None if the run was stopped first."""
        self._began = time.monotonic()
        recordings: list[Recording] = []  # After an error they are in no state to be saved.
        is_finished = False
        with self._exchange.stopping_on_error():
            with aborting(self._place.team):
                outcome = self._advance(batch)
            recordings, is_finished = outcome
        if not self._whole_group(is_finished):
            self._save(recordings)
            return None

        parts = None
        with self._exchange.stopping_on_error():
            parts = self._parts(batch, recordings if self._leads_team else [])
        if not self._whole_group(parts is not None):
            return None
        if teams := self._place.group.gather(parts):
            with self._exchange.stopping_on_error():
                gathered = [part for team in teams for part in team]
                return join(self._study, self._variables, batch, gathered)
        return None

    def _whole_group(self, succeeded: bool) -> bool:
        """Collective over the group: whether all its ranks succeeded."""
        self._exchange.barrier(self._place.group)
        return all(self._place.group.allgather(succeeded))

    def _advance(self, batch: np.ndarray) -> tuple[list[Recording], bool]:
        """Run the team's resolutions. Also says whether they finished before any stop."""
        recordings: list[Recording] = []
        next_save = time.monotonic() + CHECKPOINT_SECONDS
        for cells in self._place.cells:
            if self._should_stop() or not (engine := self._engine(cells)):
                return recordings, False
            recordings.append(recording := self._resume(engine, batch))
            left = recording.steps_left
            self._report(0, cells * (len(batch) * self._study.clock.steps - left))
            for steps in recording.advance():
                left -= steps
                self._report(cells * steps, 0)
                if left and self._should_stop():
                    return recordings, False
                if time.monotonic() >= next_save:
                    self._save(recordings)
                    next_save = time.monotonic() + CHECKPOINT_SECONDS
            self._report(cells * left, 0)  # Members that ended early, as those to come may too.
        return recordings, True

    def _engine(self, cells: int) -> Engine | None:
        """None if a signal came while it was being built."""
        if cells not in self._engines:
            # An engine that can share a resolution is built collectively, so must be left to end.
            is_collective, team = self._engine_type.shares_resolution, self._place.team
            try:
                with together(team, SETTING_UP) if is_collective else interruptible():
                    self._engines[cells] = self._engine_type(self._study, cells, team)
                    self._engines[cells].initial_state()  # which it then keeps
            except StoppedEarly:
                self._exchange.poll()
                return None
        return self._engines[cells]

    def _resume(self, engine: Engine, batch: np.ndarray) -> Recording:
        recording, saved = Recording(engine, batch), dict[int, Arrays]()
        if self._leads_team:
            with self._exchange.stopping_on_error():
                saved = continued(recording, self._earlier)
            for row, member in self._checkpoints.saved_rows(batch):
                if found := self._checkpoints.load(member, engine.cells):
                    saved[row] = found
        if self._place.team.size > 1:
            saved = self._place.team.bcast(saved)
        for row, progress in saved.items():
            recording.restore(row, progress)
        return recording

    def _should_stop(self) -> bool:
        self._exchange.poll()
        stop, team = self._exchange.stop is not None, self._place.team
        return any(team.allgather(stop)) if team.size > 1 else stop

    def _report(self, done: int, skipped: int) -> None:
        if self._leads_team:
            self._exchange.report(Work(done, skipped))

    def _save(self, recordings: list[Recording]) -> None:
        is_large = any(len(recording.members) > MANY_MEMBERS for recording in recordings)
        is_short = time.monotonic() < self._began + SHORT_BATCH_SECONDS
        if self._leads_team and not (is_large and is_short):
            with self._exchange.stopping_on_error():
                self._checkpoints.save(recordings)

    def _parts(self, batch: np.ndarray, recordings: list[Recording]) -> list[Part]:
        """With parallel HDF5 the fields are written from here, so that they need not travel."""
        parts = [Part.of(recording, self._variables) for recording in recordings]
        has_fields = any(values.size for part in parts for values in part.fields.values())
        if has_fields and self._writer is not None and self._writer.parallel:
            for part in parts:
                self._writer.put_values(batch, part.fields)
                part.fields.clear()
            self._writer.flush()
        return parts
