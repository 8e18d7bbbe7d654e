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

_files = click.argument("paths", metavar="FILE...", nargs=-1, required=True, type=options.PATH)


def _open_all(paths: Sequence[Path]) -> "dict[str, sch.Results]":
    """Open files, by label. A folder stands for the results files in it, as a sweep leaves them."""
    from parallel_sch.analysis.comparison import labelled

    found: list[Path] = []
    for path in paths:
        inside = sorted(path.glob("*.h5")) if path.is_dir() else []
        found += inside or [path]
    return labelled([sch.open_results(path) for path in found])


def _say_issues(files: "Mapping[str, sch.Results]", with_cautions: bool = True) -> None:
    """Print the doubts of output that shows single members, and has no place for them itself."""
    from parallel_sch.cli import text
    from parallel_sch.results.accuracy import accuracy_issues, unchecked

    for results in files.values():
        if not results.finished:
            say(f"{results.path}: {text.counts(results.status)}", err=True)
        if with_cautions:
            issues = accuracy_issues(results, of_statistics=False)
            for caution in [issue.text for issue in issues] + unchecked(results):
                say(f"warning: {results.path.name}: {caution}", err=True)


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
    from parallel_sch.analysis.comparison import path_note
    from parallel_sch.cli import reports, text

    if as_json and as_csv:
        raise click.UsageError("Give --json or --csv, not both.")
    if not is_root():
        return
    if found := _estimates(paths):
        return _report_estimates(found, as_json, as_csv)
    files = _open_all(paths)
    if as_json or as_csv:
        _say_issues(files, with_cautions=as_csv)
    if as_csv:
        return _print_csv(files)

    spectra = as_json or full
    summaries = {label: sch.summarise(results, spectra) for label, results in files.items()}
    if as_json:
        data = [
            {"file": str(files[label].path), "label": label} | summary.to_dict()
            for label, summary in summaries.items()
        ]
        deliver(json.dumps(data if len(files) > 1 else summaries[""].to_dict(), indent=1))
    elif len(files) > 1:
        deliver(reports.comparison(summaries, path_note(files)))
    else:
        body = (reports.full_report if full else reports.report)(summaries[""])
        deliver(f"{paths[0]}: {text.counts(files[''].status)}\n{body}")


def _estimates(paths: Sequence[Path]) -> "list[sch.Estimate]":
    """Open the files as estimates if the first holds one, and otherwise open none."""
    from parallel_sch.results.opening import is_estimate

    return list(map(sch.open_estimate, paths)) if is_estimate(paths[0]) else []


def _report_estimates(found: "list[sch.Estimate]", as_json: bool, as_csv: bool) -> None:
    from parallel_sch.cli import estimates

    if as_csv:
        raise InputError("an estimate keeps no members, so it has no rows for --csv. Use --json")
    data = [estimate.to_dict() for estimate in found]
    texts = (estimates.report(estimate, with_levels=True) for estimate in found)
    deliver(
        json.dumps(data if len(data) > 1 else data[0], indent=1) if as_json else "\n\n".join(texts)
    )


def _print_csv(files: "Mapping[str, sch.Results]") -> None:
    from parallel_sch.analysis.comparison import varied_keys
    from parallel_sch.analysis.summary import member_rows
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
    from parallel_sch.analysis import figures
    from parallel_sch.analysis.plots.movie import save_movie
    from parallel_sch.analysis.plots.style import save_figures
    from parallel_sch.results.disk.claim import refuse_to_replace

    if not is_root():
        return
    if found := _estimates(paths):
        from parallel_sch.analysis.plots.estimates import estimate_figures

        if len(found) > 1:
            raise InputError("estimates are drawn one file at a time")
        saved_figures = save_figures(estimate_figures(found[0]), folder, figure_format)
        nothing = "This estimate has no figure: only a mean, or an event with one route, has one."
        return say("\n".join(map(str, saved_figures)) or nothing)
    files = _open_all(paths)
    _say_issues(files)
    cases = {
        label or figures.describe(results, member): (results, member)
        for label, results in files.items()
        if (member := figures.choose_member(results, strength, realisation))
    }
    if not cases:
        return say("There is nothing to draw until a member is finished.", err=True)
    if len(files) > 1:
        drawn = figures.compared_figures(files)
    else:
        drawn = figures.figures(files[""], strength=strength, realisation=realisation)
    outputs = [folder / f"{name}.{figure_format}" for name in drawn]
    if movie:
        outputs.append(folder / "movie.gif")
    refuse_to_replace(outputs, [results.path for results in files.values()])

    if movie:
        say(save_movie(cases, outputs[-1]))
    for saved in save_figures(drawn, folder, figure_format):
        say(saved)
    for name, reason in figures.skipped(*files.values()).items():
        if len(files) == 1 or name in figures.COMPARED:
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
    engine. The verdict says whether single paths and statistics can be trusted, and what to change.
    """
    from parallel_sch.cli import checks

    if not is_root():
        return FINISHED
    found = sch.check(sch.load_study(source, options.with_engine(overrides, engine)), tolerance)
    deliver(json.dumps(found.to_dict(), indent=1) if as_json else checks.report(found))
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
    from parallel_sch.cli import text
    from parallel_sch.results import Status

    if not is_root():
        return FINISHED
    results = sch.merge(paths, output, overwrite=overwrite)
    say(f"{output}: {text.counts(results.status)}")
    if not results.finished:
        say(text.missing(results), err=True)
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
