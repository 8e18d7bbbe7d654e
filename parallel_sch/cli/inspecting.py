"""The commands that only read and write files. They never start MPI, so suit a login node."""

import csv
import json
import sys
from pathlib import Path

import click

import parallel_sch as sch
from parallel_sch.cli import options
from parallel_sch.cli.console import FAILED, FINISHED, STOPPED, is_root, say
from parallel_sch.errors import InputError, nearest_hint


@click.command()
@click.argument("path", metavar="FILE.h5", type=options.PATH)
@click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")
@click.option("--csv", "as_csv", is_flag=True, help="Print a row for each member.")
def report(path: Path, as_json: bool, as_csv: bool) -> None:
    """Print the outcomes by strength."""
    from parallel_sch.analysis.summary import member_rows
    from parallel_sch.cli import text

    if as_json and as_csv:
        raise click.UsageError("Give --json or --csv, not both.")
    results = sch.open_results(path)
    if (as_json or as_csv) and not results.finished:
        say(f"{path}: {text.counts(results.status)}", err=True)
    if as_json:
        say(json.dumps(sch.summarise(results).to_dict(), indent=1, allow_nan=False))
    elif not as_csv:
        say(f"{path}: {text.counts(results.status)}\n{text.report(sch.summarise(results))}")
    elif is_root():
        rows = member_rows(results)
        first = next(rows)
        writer = csv.DictWriter(sys.stdout, list(first), lineterminator="\n")
        writer.writeheader()
        writer.writerow(first)
        writer.writerows(rows)


@click.command()
@click.argument("path", metavar="FILE.h5", type=options.PATH)
@options.folder
@options.figure_format
@click.option("--strength", type=float, help="The strength of the member to draw.")
@click.option("--realisation", type=int, help="The realisation of the member to draw.")
def plot(
    path: Path, folder: Path, figure_format: str, strength: float | None, realisation: int | None
) -> None:
    """Draw every figure that the file supports."""
    from parallel_sch.analysis.plots.style import save_figures
    from parallel_sch.cli import text

    if not is_root():
        return
    results = sch.open_results(path)
    figures = sch.figures(results, strength=strength, realisation=realisation)
    if not results.finished:
        say(f"{path}: {text.counts(results.status)}", err=True)
    for saved in save_figures(figures, folder, figure_format):
        say(saved)


@click.command()
@click.argument("name", required=False)
def studies(name: str | None) -> None:
    """List the built-in studies, or print one to copy."""
    from parallel_sch.study import builtin_studies

    texts = {key: path.read_text("utf-8") for key, path in builtin_studies().items()}
    if name is None:
        for key, text in texts.items():
            say(f"{key:<15}{text.splitlines()[0].removeprefix('# ')}")
    elif name in texts:
        say(texts[name].rstrip())
    else:
        raise InputError(f"there is no built-in study {name}; {nearest_hint(name, texts)}")


@click.command()
@click.argument("shards", metavar="FILE...", nargs=-1, required=True, type=options.PATH)
@click.option("-o", "--output", type=options.PATH, metavar="FILE.h5", required=True)
@options.overwrite
def merge(shards: tuple[Path, ...], output: Path, overwrite: bool) -> int:
    """Join the shards of one study. If members are missing, name them and exit with 75."""
    from parallel_sch.cli import text
    from parallel_sch.results import Status

    if not is_root():
        return FINISHED
    results = sch.merge(shards, output, overwrite=overwrite)
    say(f"{output}: {text.counts(results.status)}")
    if not results.finished:
        say(text.missing(results), err=True)
        say(f"To compute them: parallel-sch run {output} -o {output}", err=True)
        return STOPPED
    return FAILED if (results.status == Status.FAILED).any() else FINISHED


COMMANDS = [report, plot, studies, merge]
