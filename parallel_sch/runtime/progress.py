"""A progress bar on a terminal, and plain timed lines in a log."""

import os
import time

from tqdm import tqdm

from parallel_sch.runtime.launcher import launcher_has_terminal
from parallel_sch.runtime.streams import stderr

_FIRST_LINE_SECONDS, _LINE_SECONDS = 10.0, 60.0
_COLUMNS = 80  # where the terminal is mpiexec's


class Progress:
    """Work is counted in cell-steps. Work that an earlier run did leaves the total."""

    def __init__(
        self, name: str, members: int, work: int, shown: bool, unit: str = "members"
    ) -> None:
        self._unit = unit
        self._name, self._members, self._work, self._shown = name, members, work, shown
        self._finished = self._done = 0
        self._began = time.monotonic()
        self._first: tuple[float, int] | None = None  # Compiling comes before the first work.
        self._next_line = self._began + _FIRST_LINE_SECONDS
        self._bar = None
        if shown and (stderr.isatty() or launcher_has_terminal()):
            self._bar = tqdm(
                desc=name,
                total=work,
                file=stderr,
                ncols=_columns(),
                miniters=0,
                bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}",
            )
        else:
            self._log()

    def add(self, done: int = 0, skipped: int = 0, members: int = 0) -> None:
        self._done += done
        self._work -= skipped
        self._finished += members
        if done and not self._first:
            self._first = time.monotonic(), self._done
        if self._bar is not None:
            self._bar.total = max(1, self._work)
            self._bar.set_postfix_str(
                f"{self._left()} left, {self._finished}/{self._members} {self._unit}", refresh=False
            )
            self._bar.update(done)
        elif time.monotonic() >= self._next_line:
            self._next_line = time.monotonic() + _LINE_SECONDS
            self._log()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        else:
            self._log()

    def _left(self) -> str:
        if self._done >= self._work:
            return tqdm.format_interval(0)
        if not self._first or self._done == self._first[1]:
            return "?"
        rate = (self._done - self._first[1]) / max(time.monotonic() - self._first[0], 1e-9)
        return tqdm.format_interval((self._work - self._done) / rate)

    def _log(self) -> None:
        if not self._shown:
            return
        elapsed = time.monotonic() - self._began
        share = self._done / max(1, self._work)
        stderr.write(
            f"{time.strftime('%Y-%m-%d %H:%M:%S')} {self._name}: {share:4.0%}, "
            f"{self._finished}/{self._members} {self._unit}, "
            f"{tqdm.format_interval(elapsed)} elapsed, {self._left()} left\n"
        )


def _columns() -> int:
    try:
        return os.get_terminal_size(stderr.fileno()).columns or _COLUMNS
    except (OSError, ValueError, AttributeError):
        return _COLUMNS
