"""The ways in which a solution can fail."""

from enum import IntEnum


class Outcome(IntEnum):
    """The numbers of the failures are stored in results files."""

    OK = 0
    NOT_CONVERGED = 1
    NOT_FINITE = 2
    OUTGROWN = 3
    BAD_DRAW = 4


REASONS = {
    Outcome.NOT_CONVERGED: "the nonlinear solve did not converge",
    Outcome.NOT_FINITE: "the solution is no longer finite",
    Outcome.OUTGROWN: "the wave outgrew what the time step can resolve",
    Outcome.BAD_DRAW: "its draw gives no valid profile",
}


def describe_failure(reason: int, time: float, draw: str = "") -> str | None:
    if not reason:
        return None
    sentence = f"{REASONS[Outcome(reason)]} at t = {time:g}"
    return f"{sentence} ({draw})" if draw else sentence
