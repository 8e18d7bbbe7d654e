"""How numbers are written in a warning."""

from collections.abc import Iterable

from parallel_sch.study import Study


def at_strengths(study: Study, strengths: Iterable[float]) -> str:
    return f" at strength {listed(strengths)}" if any(study.noise.strengths) else ""


def listed(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.10g}" for value in values)


def percent(share: float) -> str:
    if share >= 1:
        return "100%"
    return f"{share:.0%}" if share >= 0.1 else f"{100 * share:.2g}%"
