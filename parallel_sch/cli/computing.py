"""The commands that compute, and so start MPI. Imports wait until a command needs them."""

from __future__ import annotations

import json
import signal
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import parallel_sch as sch
from parallel_sch.cli import options, quoting
from parallel_sch.cli.console import FAILED, FINISHED, STOPPED, deliver, say
from parallel_sch.runtime.mpi import aborting, together, world
from parallel_sch.runtime.stopping import SIGNALS, Deadline, catching_signals, interruptible
from parallel_sch.wording import as_flags, with_interval

if TYPE_CHECKING:
    from mpi4py import MPI

    from parallel_sch.experiments.campaign import Campaign


@contextmanager
def _job() -> Iterator[MPI.Intracomm]:
    """Catch signals before the slow imports, and ignore those that come during shutdown."""
    for number in SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    with catching_signals():
        comm = world()
        with catching_signals(), aborting(comm):
            yield comm


@click.command()
@click.argument("source", metavar="STUDY")
@click.option(
    "-o",
    "--output",
    type=options.PATH,
    metavar="FILE.h5",
    help="Write the results to this file. With --sweep, name a folder.",
)
@options.engine
@options.group_size
@options.overrides
@options.sweeps
@options.shard
@options.max_time
@options.overwrite
@options.dry_run
@options.ranks
def run(
    source: str,
    output: Path | None,
    engine: str | None,
    group_size: int,
    overrides: dict[str, Any],
    sweeps: dict[str, list[Any]],
    shard: tuple[int, int],
    max_time: float | None,
    overwrite: bool,
    dry_run: bool,
    ranks: int | None,
) -> int:
    """Compute a study, and write a results file.

    STUDY is a TOML file, the name of a built-in study, or a results file whose study is to be run
    again. If the output already holds part of the study, only the rest is computed. Start the
    command with `mpiexec -n N` to use N cores.
    """
    if output is None and not dry_run:
        raise click.UsageError("Missing option '-o' / '--output'.")
    options.check_ranks(ranks, dry_run)
    deadline = Deadline(max_time)
    with _job() as comm:
        from parallel_sch.experiments.sweep import run_each, swept_studies
        from parallel_sch.presentation.runs import outcome

        place = output or Path()
        overrides = options.with_engine(overrides, engine)
        with together(comm), interruptible():
            if sweeps:
                studies = swept_studies(source, overrides, sweeps, place)
            else:
                studies = {place: sch.load_study(source, overrides)}
        sharing: dict[str, Any] = {"group_size": group_size, "shard": shard}
        if dry_run:
            for path, study in studies.items():
                resumed = None if overwrite or not output else path
                _dry_run(comm, study, resumed, ranks=ranks or comm.size, **sharing)
            return FINISHED

        settings: dict[str, Any] = sharing | {"overwrite": overwrite, "progress": True}
        if sweeps:
            runs = run_each(studies, comm, deadline, **settings)
        else:
            time_left = deadline.remaining()
            runs = iter([sch.run(studies[place], place, comm=comm, max_time=time_left, **settings)])
        code = FINISHED
        for path, results in zip(studies, runs, strict=True):
            say(f"{path}: {outcome(results)}")
            code = max(code, _exit_code([results]))
    return code


def _dry_run(comm: MPI.Intracomm, study: sch.Study, resumed: Path | None, **sharing: Any) -> None:
    from parallel_sch.ensemble.calls import import_engine

    import_engine(comm, study)
    with together(comm):
        if comm.rank == 0:
            with interruptible():
                plan = sch.plan(study, resumed, **sharing)
            deliver(plan)


@click.command()
@click.argument("source", metavar="STUDY")
@click.argument("quantity")
@click.option("--absolute", type=float, help="Stop when half the interval's width is under this.")
@click.option(
    "--relative", type=float, help="Stop when it is under this share of the value, such as 0.01."
)
@click.option(
    "-o",
    "--output",
    type=options.PATH,
    metavar="FILE.h5",
    help="Keep the answer and the work in this file, so that a later command can go on from it.",
)
@options.engine
@options.overrides
@options.max_time
@options.overwrite
@options.as_json
@options.dry_run
@options.ranks
def estimate(
    source: str,
    engine: str | None,
    overrides: dict[str, Any],
    as_json: bool,
    dry_run: bool,
    ranks: int | None,
    **settings: Any,
) -> int:
    """Find a mean or a probability, with a 95% interval.

    QUANTITY is a formula of the diagnostics. For 'peak_height' the answer is its mean at the final
    time, and for a comparison such as 'breaking_time > 2' it is a probability. The command chooses
    the steps, resolutions and members itself, and the interval allows for the errors of all three.

    Give --absolute or --relative. The exit code is 1 if that tolerance cannot be met, and 75 if the
    time runs out.
    """
    options.check_ranks(ranks, dry_run)
    deadline = Deadline(settings.pop("max_time"))
    with _job() as comm, warnings.catch_warnings(action="ignore", category=sch.AccuracyWarning):
        from parallel_sch.presentation import estimates

        with together(comm), interruptible():
            study = sch.load_study(source, options.with_engine(overrides, engine))
        found = sch.estimate(
            study,
            comm=comm,
            max_time=deadline.remaining(),
            progress=True,
            pilot_only=dry_run,
            **settings,
        )
    if as_json:
        deliver(json.dumps(found.to_dict(), indent=1))
    elif dry_run:
        deliver(as_flags(estimates.plan(found, ranks or comm.size)))
    else:
        deliver(as_flags(estimates.report(found, with_levels=False)))
    if dry_run or found.met.all():
        return FINISHED
    return FAILED if found.finished else STOPPED


def _campaign_options(command: Callable[..., int]) -> Callable[..., int]:
    shared = options.folder, options.engine, options.group_size, options.max_time, options.quick
    for option in reversed((*shared, options.figure_format)):
        command = option(command)
    return command


@contextmanager
def _campaign(engine: str | None, max_time: float | None, **settings: Any) -> Iterator[Campaign]:
    deadline = Deadline(max_time)
    with _job() as comm:
        from parallel_sch.experiments.campaign import Campaign

        yield Campaign(
            comm=comm, engine=engine or "simd", deadline=deadline, progress=True, **settings
        )


@click.command()
@_campaign_options
@click.option(
    "--noise",
    type=click.Choice(["constant", "varying"]),
    default="constant",
    help="Use the paper's constant mode (the default), or a mode that varies in space.",
)
def convergence(noise: str, **settings: Any) -> int:
    """Measure the mesh's rates of convergence.

    As in the paper, one peakon is solved on ever finer meshes and steps, and compared with the
    solution of its own stochastic differential equation on the same path.
    """
    with _campaign(**settings) as campaign:
        from parallel_sch.experiments.convergence import measure_rates

        paths = measure_rates(campaign, noise)
    if paths:
        rates = json.loads(paths[0].read_text())
        for name in "space", "time":
            rate = with_interval(rates[name]["rate"], *rates[name]["interval"])
            say(f"Rate in {name}, with its 95% interval: {rate}")
    say("\n".join(map(str, paths)))
    return FINISHED


@click.command()
@_campaign_options
def paper(**settings: Any) -> int:
    """Reproduce the paper's experiments and figures.

    The paper is Bendall, Cotter and Holm's, Proc. R. Soc. A 477, 20210224 (2021). The results files
    go to DIR/runs.
    """
    with _campaign(**settings) as campaign:
        from parallel_sch.experiments.paper import reproduce

        paths, results = reproduce(campaign)
    say("\n".join(map(str, paths)))
    return _exit_code(results)


def _exit_code(all_results: list[sch.Results]) -> int:
    from parallel_sch.results import Status

    failing = [results for results in all_results if (results.status == Status.FAILED).any()]
    for results in failing:
        report = quoting.command("report", results.path)
        say(f"Some members failed. For the reasons: {report}", err=True)
    return FAILED if failing else FINISHED


COMMANDS = [run, estimate, convergence, paper]
