"""A progress bar on a terminal, and plain timed lines in a log."""

import os
import time

from tqdm import tqdm

from parallel_sch.runtime.launcher import launcher_has_terminal
from parallel_sch.runtime.streams import stderr

_FIRST_LINE_SECONDS, _LINE_SECONDS = 10.0, 60.0
_COLUMNS = 80  # where the terminal is mpiexec's


class Progress:
    """Work is counted in cell-steps. Work that turns out not to be needed leaves the total."""

    def __init__(
        self, name: str, members: int, work: int, shown: bool, unit: str = "members"
    ) -> None:
        self._unit = unit
        self._name, self._members, self._work, self._shown = name, members, work, shown
        self._finished = self._done = 0
        self._began = time.monotonic()
        self._next_line = self._began + _FIRST_LINE_SECONDS
        self._bar = None
        if shown and (stderr.isatty() or launcher_has_terminal()):
            self._bar = tqdm(
                desc=name,
                total=work,
                file=stderr,
                ncols=_columns(),
                smoothing=0.05,
                miniters=0,
                bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left{postfix}",
            )
        else:
            self._log()

    def add(self, done: int = 0, skipped: int = 0, members: int = 0) -> None:
        self._done += done
        self._work -= skipped
        self._finished += members
        if self._bar is not None:
            self._bar.total = max(1, self._work)
            self._bar.set_postfix_str(
                f"{self._finished}/{self._members} {self._unit}", refresh=False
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

    def _log(self) -> None:
        if not self._shown:
            return
        elapsed = time.monotonic() - self._began
        share = self._done / max(1, self._work)
        left = tqdm.format_interval(elapsed * (1 - share) / share) if share else "?"
        stderr.write(
            f"{time.strftime('%Y-%m-%d %H:%M:%S')} {self._name}: {share:4.0%}, "
            f"{self._finished}/{self._members} {self._unit}, "
            f"{tqdm.format_interval(elapsed)} elapsed, {left} left\n"
        )


def _columns() -> int:
    try:
        return os.get_terminal_size(stderr.fileno()).columns or _COLUMNS
    except (OSError, ValueError, AttributeError):
        return _COLUMNS
