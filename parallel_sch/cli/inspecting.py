"""The commands that start no MPI, and so suit a login node."""

import csv
import json
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import click

import parallel_sch as sch
from parallel_sch.cli import options, quoting
from parallel_sch.cli.console import FAILED, FINISHED, STOPPED, deliver, delivering, is_root, say
from parallel_sch.errors import InputError, nearest_hint
from parallel_sch.wording import as_flags

_files = click.argument("paths", metavar="FILE...", nargs=-1, required=True, type=options.PATH)


def _say_doubts(found: Sequence[Any], of_members: bool = True) -> None:
    """Print the doubts of output that shows single members, and has no place for them itself."""
    from parallel_sch.presentation.runs import counts
    from parallel_sch.results.accuracy import doubts_of_members

    for results in (own for own in found if isinstance(own, sch.Results)):
        if not results.finished:
            say(f"{results.path}: {counts(results.status)}", err=True)
        for doubt in doubts_of_members(results) if of_members else ():
            say(f"warning: {results.path.name}: {as_flags(doubt)}", err=True)


@click.command()
@_files
@options.as_json
@click.option("--csv", "as_csv", is_flag=True, help="Print a CSV table with a row for each member.")
@click.option("--full", is_flag=True, help="Print every table, and not just a summary.")
def report(paths: tuple[Path, ...], as_json: bool, as_csv: bool, full: bool) -> None:
    """Summarise a results file or an estimate file.

    The report has a row for each strength, and warns of any sign that the numbers are wrong.
    Several results files, or a folder of them, are shown side by side.
    """
    from parallel_sch.analysis.comparison import labelled
    from parallel_sch.presentation import subjects

    if as_json and as_csv:
        raise click.UsageError("Give --json or --csv, not both.")
    if not is_root():
        return
    found = subjects.opened(paths)
    if not (as_json or as_csv):
        return deliver(sch.report(found, full=full))
    _say_doubts(found, of_members=as_csv)
    if not subjects.are_results(found):
        if as_csv:
            raise InputError("an estimate keeps no members, so has no rows for --csv. Use --json")
        data = [estimate.to_dict() for estimate in found]
    elif as_csv:
        return _print_csv(labelled(found))
    else:
        data = [
            ({"file": str(results.path), "label": label} if len(found) > 1 else {})
            | sch.summarise(results).to_dict()
            for label, results in labelled(found).items()
        ]
    deliver(json.dumps(data if len(data) > 1 else data[0], indent=1))


def _print_csv(files: "Mapping[str, sch.Results]") -> None:
    from parallel_sch.analysis.comparison import varied_keys
    from parallel_sch.results.members import member_rows
    from parallel_sch.study.keys.schema import names_a_file

    keys = varied_keys(list(files.values()))

    def rows(results: sch.Results) -> Iterator[dict[str, Any]]:
        settings = results.study.to_keys()
        settings |= {key: Path(settings[key]) for key in filter(names_a_file, settings)}
        labels = {"file": results.path} | {key: settings.get(key) for key in keys}
        cells = {column: quoting.csv_cell(value) for column, value in labels.items()}
        return (row | cells if len(files) > 1 else row for row in member_rows(results))

    tables = [rows(results) for results in files.values()]
    firsts = [next(table) for table in tables]
    columns = list(dict.fromkeys(name for row in firsts for name in row))
    with delivering():
        writer = csv.DictWriter(sys.stdout, columns, lineterminator="\n")
        writer.writeheader()
        for first, rest in zip(firsts, tables, strict=True):
            writer.writerow(first)
            writer.writerows(rest)


@click.command()
@_files
@options.folder
@options.figure_format
@click.option("--strength", type=float, help="Choose the strength for figures of one member.")
@click.option("--realisation", type=int, help="Choose the realisation for those figures.")
@click.option("--movie", is_flag=True, help="Also animate that member, in movie.gif.")
def plot(
    paths: tuple[Path, ...],
    folder: Path,
    figure_format: str,
    strength: float | None,
    realisation: int | None,
    movie: bool,
) -> None:
    """Draw the figures of a results file or an estimate file.

    It draws every figure that the file has the data for, and says how to get the others. Several
    results files, or a folder of them, are drawn on the same axes.
    """
    from parallel_sch.analysis.figures import NOTHING_YET
    from parallel_sch.presentation import subjects
    from parallel_sch.results.disk.claim import refuse_to_replace

    if not is_root():
        return
    found = subjects.opened(paths)
    _say_doubts(found)
    drawn = sch.figures(found, strength=strength, realisation=realisation)
    if not drawn:
        return say(f"{NOTHING_YET.capitalize()}.", err=True)
    inputs = [own.path for own in found] if subjects.are_results(found) else paths
    refuse_to_replace([folder / f"{name}.{figure_format}" for name in drawn], inputs)
    if movie:
        say(sch.movie(found, folder / "movie.gif", strength=strength, realisation=realisation))
    for saved in drawn.save(folder, figure_format):
        say(saved)
    for name, reason in drawn.skipped.items():
        say(f"Skipped {name}: {reason}", err=True)


@click.command()
@click.argument("source", metavar="STUDY")
@options.engine
@options.overrides
@options.as_json
@click.option(
    "--tolerance",
    type=float,
    default=0.01,
    help="Accept relative errors up to this. The default is 0.01.",
)
@click.option("--strict", is_flag=True, help="Exit with code 1 unless everything is trusted.")
def check(
    source: str,
    engine: str | None,
    overrides: dict[str, Any],
    as_json: bool,
    tolerance: float,
    strict: bool,
) -> int:
    """Measure the errors of a study before a long run.

    A few members are run again with half the step, with twice the resolution, and on a second
    engine. The verdict says whether single paths and statistics can be trusted. If they cannot, it
    gives options to add, which it has tried unless that would be slow.
    """
    if not is_root():
        return FINISHED
    found = sch.check(sch.load_study(source, options.with_engine(overrides, engine)), tolerance)
    text = sch.report(found)
    if engine:  # It would overrule the --set.
        text = text.replace("--set solver.engine=", "--engine ")
    deliver(json.dumps(found.to_dict(), indent=1) if as_json else text)
    return FAILED if strict and not found.trusted else FINISHED


@click.command()
@click.argument("name", required=False)
def studies(name: str | None) -> None:
    """List the built-in studies, or print one to copy.

    For example, `parallel-sch studies steep > mine.toml` gives you a study file to edit.
    """
    from parallel_sch.study import builtin_studies

    texts = {key: path.read_text("utf-8") for key, path in builtin_studies().items()}
    if name is None:
        width = max(map(len, texts)) + 2
        titles = {key: text.splitlines()[0].removeprefix("# ") for key, text in texts.items()}
        deliver("\n".join(f"{key:<{width}}{title}" for key, title in titles.items()))
    elif name in texts:
        deliver(texts[name].rstrip())
    else:
        raise InputError(f"there is no built-in study {name}; {nearest_hint(name, texts)}")


@click.command()
@_files
@click.option(
    "-o",
    "--output",
    type=options.PATH,
    metavar="FILE.h5",
    required=True,
    help="Write to this file.",
)
@options.overwrite
def merge(paths: tuple[Path, ...], output: Path, overwrite: bool) -> int:
    """Join the shards of one study into one results file.

    A shard is a file from `run --shard`. If some members are in none of the files, the command
    names them, writes the rest, and exits with code 75.
    """
    from parallel_sch.presentation import runs
    from parallel_sch.results import Status

    if not is_root():
        return FINISHED
    results = sch.merge(paths, output, overwrite=overwrite)
    say(f"{output}: {runs.counts(results.status)}")
    if not results.finished:
        say(runs.missing(results), err=True)
        say(f"To compute them: {quoting.command('run', output, '-o', output)}", err=True)
        return STOPPED
    return FAILED if (results.status == Status.FAILED).any() else FINISHED


@click.command()
@click.argument("path", metavar="FILE.h5", type=options.PATH)
def progress(path: Path) -> None:
    """Print a count of the work that a file has saved.

    It counts the steps of a run, the jobs of an estimate, or the saves of a Simulation. The SLURM
    templates use it to tell whether a job is getting anywhere.
    """
    from parallel_sch.ensemble.work_done import steps_saved
    from parallel_sch.estimation.storage.file import read_advances
    from parallel_sch.results.opening import is_estimate
    from parallel_sch.scripting.saving import count_saves

    if is_estimate(path):
        deliver(str(read_advances(path)))
    else:
        deliver(str(count_saves(path) or steps_saved(path.resolve())))


@click.command("slurm-functions")
def slurm_functions() -> None:
    """Print the shell functions that the SLURM templates use."""
    deliver((Path(sch.__file__).parent / "runtime" / "slurm.sh").read_text("utf-8"))


COMMANDS = [report, plot, check, studies, merge, progress, slurm_functions]
