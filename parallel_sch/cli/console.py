"""Printing from the root rank only, and the exit codes."""

import click

from parallel_sch.ensemble.launcher import launch

FINISHED, FAILED, BAD_INPUT, STOPPED = 0, 1, 2, 75


def is_root() -> bool:
    return launch().rank == 0


def say(text: object, err: bool = False) -> None:
    if is_root():
        click.echo(text, err=err)
