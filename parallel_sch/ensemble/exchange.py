"""The messages between the root and the other ranks.

The root computes too, so it answers between its own blocks of steps. No rank ever waits without
polling, and groups never wait for each other.
"""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

from parallel_sch.runtime.failure import Failure, is_from_mpi
from parallel_sch.runtime.mpi import backoff, world_rank
from parallel_sch.runtime.progress import Meter
from parallel_sch.runtime.stopping import TIME_LIMIT, Deadline, caught_signal

if TYPE_CHECKING:
    from mpi4py import MPI

Batch = Any  # a piece of work: members of a run, or a job of an estimate
Records = Any  # what comes of it

_TO_ROOT, _BATCH, _STOP = range(3)  # tags


class Stop(NamedTuple):
    cause: str
    failure: Failure | None = None


class Trade(NamedTuple):
    """Hands in a group's finished members, and asks for more."""

    rank: int
    records: Records | None


class Work(NamedTuple):
    done: int
    skipped: int


class Goodbye(NamedTuple):
    """A rank's last message."""


class Exchange(ABC):
    def __init__(self, world: MPI.Intracomm) -> None:
        self._world = world
        self.stop: Stop | None = None

    @abstractmethod
    def trade(self, records: Records | None) -> Batch | None:
        """For the leader of a group. Returns its next batch, if there is one."""

    @abstractmethod
    def report(self, work: Work) -> None:
        """Count work towards the progress that is shown."""

    @abstractmethod
    def request_stop(self, stop: Stop) -> None:
        """Have every rank stop."""

    @abstractmethod
    def poll(self) -> None:
        """Attend to signals and messages."""

    @abstractmethod
    def finish(self) -> None:
        """Wait until no message is under way. By then the root has heard of any stop."""

    @contextmanager
    def stopping_on_error(self) -> Iterator[None]:
        """An exception in the block stops all ranks, and the root learns of it."""
        try:
            yield
        except Exception as error:
            if is_from_mpi(error):
                raise
            self.request_stop(Stop("an error", Failure(error, world_rank() or 0)))

    def barrier(self, comm: MPI.Intracomm) -> None:
        """Goes before a blocking collective, in which the root would be deaf to other groups."""
        if comm.size > 1:
            self._wait(comm.Ibarrier().Test)

    def _wait(self, is_ready: Callable[[], bool], at_ease: bool = True) -> None:
        began = time.monotonic()
        while not is_ready():
            self.poll()
            time.sleep(backoff(time.monotonic() - began if at_ease else 0))

    def _check_signal(self) -> None:
        if not self.stop and (name := caught_signal()):
            self.request_stop(Stop(name))


class RootExchange(Exchange):
    def __init__(
        self,
        world: MPI.Intracomm,
        batches: Iterable[Batch],
        commit: Callable[[Records], int],
        progress: Meter,
        deadline: Deadline,
        settle: Callable[[], None] = lambda: None,
        computes: bool = True,
    ) -> None:
        """`settle` follows the commits of all the records that were waiting."""
        super().__init__(world)
        self._batches, self._commit = iter(batches), commit  # which returns how many it finished
        self._progress, self._deadline = progress, deadline
        self._settle, self._computes, self._others = settle, computes, world.size - 1
        self._stop_sends: list[MPI.Request] | None = None

    def trade(self, records: Records | None) -> Batch | None:
        self._store(records)
        self.poll()
        return self._next_batch() if self._computes else None

    def report(self, work: Work) -> None:
        if work.done:
            self._deadline.note_work()
        with self.stopping_on_error():
            self._progress.add(*work)

    def request_stop(self, stop: Stop) -> None:
        if not self.stop or (stop.failure and not self.stop.failure):
            self.stop = stop
        self._announce()

    def poll(self) -> None:
        self._check_signal()
        if not self.stop and self._deadline.has_passed():
            self.request_stop(Stop(TIME_LIMIT))
        self._take_messages()
        with self.stopping_on_error():
            self._settle()

    def _take_messages(self) -> None:
        # Bounded, so that the root looks at its clock however busy it is.
        for _ in range(self._world.size):
            # A probe that makes MPI take in a message need not report it too, so ask twice.
            if not (self._world.iprobe(tag=_TO_ROOT) or self._world.iprobe(tag=_TO_ROOT)):
                return
            match self._world.recv(tag=_TO_ROOT):
                case Trade(rank, records):
                    self._world.send(self._next_batch(), rank, _BATCH)
                    self._store(records)
                case Work() as work:
                    self.report(work)
                case Stop() as stop:
                    self.request_stop(stop)
                case Goodbye():
                    self._others -= 1

    def finish(self) -> None:
        self._wait(lambda: not self._others, self._computes)
        for send in self._announce():
            send.wait()

    def _next_batch(self) -> Batch | None:
        with self.stopping_on_error():
            return None if self.stop else next(self._batches, None)
        return None

    def _store(self, records: Records | None) -> None:
        if records is not None:
            with self.stopping_on_error():
                self._progress.add(members=self._commit(records))

    def _announce(self) -> list[MPI.Request]:
        """Each rank gets exactly one such message: at a stop, or else at the very end."""
        if self._stop_sends is None:
            others = range(1, self._world.size)
            self._stop_sends = [self._world.isend(self.stop, rank, _STOP) for rank in others]
        return self._stop_sends


class WorkerExchange(Exchange):
    def __init__(self, world: MPI.Intracomm) -> None:
        super().__init__(world)
        self._sends: list[MPI.Request] = []
        self._has_heard = self._has_left = False
        self._unreported = Work(0, 0)
        self._next_report = 0.0

    def trade(self, records: Records | None) -> Batch | None:
        self._send(Trade(self._world.rank, records))
        self._wait(lambda: self._world.iprobe(0, _BATCH))
        return self._world.recv(source=0, tag=_BATCH)

    def report(self, work: Work) -> None:
        done, skipped = self._unreported
        self._unreported = Work(done + work.done, skipped + work.skipped)
        if time.monotonic() >= self._next_report:
            self._send_work()

    def request_stop(self, stop: Stop) -> None:
        self.stop = stop
        if not self._has_left:
            self._send(stop)

    def poll(self) -> None:
        self._check_signal()
        self._sends = [send for send in self._sends if not send.Test()]
        if not self._has_heard and self._world.iprobe(0, _STOP):
            self.stop, self._has_heard = self._world.recv(source=0, tag=_STOP), True

    def finish(self) -> None:
        self._send_work()
        self._send(Goodbye())
        self._has_left = True
        self._wait(lambda: self._has_heard and not self._sends)

    def _send_work(self) -> None:
        self._send(self._unreported)
        self._unreported = Work(0, 0)
        # About a hundred reports a second reach the root, however many ranks there are.
        self._next_report = time.monotonic() + max(0.5, self._world.size / 100)

    def _send(self, message: Any) -> None:
        self._sends.append(self._world.isend(message, 0, _TO_ROOT))
