"""The command line: argument parsing, printing and exit codes.

Begin with `main` here. The commands are in `computing`, which starts MPI, and in `inspecting`,
which does not. What they print is laid out by `presentation`.
"""

import gc
import os
import sys
import time
import traceback
from typing import NoReturn

import click

from parallel_sch.cli import computing, doctor, inspecting
from parallel_sch.cli.console import BAD_INPUT, FAILED, STOPPED, is_root, say, show_warnings_plainly
from parallel_sch.errors import InputError, StoppedEarly
from parallel_sch.runtime.mpi import world_rank
from parallel_sch.wording import as_flags


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="parallel-sch")
def program() -> None:
    """Solve the stochastic Camassa-Holm equation for many realisations of the noise.

    A study describes the wave, the noise and the times. To start, copy one with `studies`, test its
    accuracy with `check`, compute it with `run`, and see the results with `report` and `plot`.

    The exit code is 0 on success, 1 if a member failed or an error was unexpected, and 2 for bad
    input. It is 75 if the work stopped early, and the same command will then go on with it.
    """


for command in computing.COMMANDS + inspecting.COMMANDS + [doctor.doctor]:
    program.add_command(command)


def main() -> NoReturn:
    # Ranks are the only parallelism. This must come before NumPy is imported.
    for name in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS":
        os.environ.setdefault(name, "1")
    # Otherwise every rank ends by writing a colour code to the stdout that Open MPI gives it.
    os.environ.setdefault("NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING", "1")
    os.environ.pop("MPLBACKEND", None)  # A notebook's own may not be installed here.
    gc.set_threshold(20_000)  # Imports make many objects, and no garbage.
    show_warnings_plainly()
    try:
        code = program.main(prog_name="parallel-sch", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        code = _complain(error.format_message(), BAD_INPUT)
    except click.ClickException as error:
        code = _complain(f"error: {error.format_message()}", BAD_INPUT)
    except InputError as error:
        code = _complain(f"error: {as_flags(str(error))}", BAD_INPUT)
    except StoppedEarly as stop:
        code = _complain(
            f"parallel-sch: {stop}. Run the same command again to go on"
            f"{', without --overwrite' if '--overwrite' in sys.argv else ''}.",
            STOPPED,
        )
    except click.Abort as abort:  # Click makes this of Ctrl-C, but also of any EOFError.
        cause = abort.__cause__ or abort
        is_ctrl_c = isinstance(cause, KeyboardInterrupt)
        detail = "interrupted" if is_ctrl_c else "".join(traceback.format_exception(cause))
        code = _complain(f"parallel-sch: {detail}", FAILED)
    except Exception as error:
        if not hasattr(error, "rank_report"):
            raise
        code = _complain(error.rank_report, FAILED)  # All ranks have it, and one says so.
    gc.freeze()  # A last collection would take a fifth of a short command's time.
    sys.exit(code or 0)


def _complain(message: str, code: int) -> int:
    say(message, err=True)
    if not is_root() and world_rank() is None:
        time.sleep(2)  # The launcher kills the root, message and all, once one rank has left.
    return code
