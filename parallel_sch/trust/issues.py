"""What a warning of accuracy says, and which quantities it is about."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from parallel_sch.diagnostics import Derived, Sampled, declared
from parallel_sch.diagnostics.indicators import INDICATORS
from parallel_sch.study import Study
from parallel_sch.wording import listed


@dataclass(frozen=True)
class AccuracyIssue:
    """One reason to distrust some quantities."""

    sign: str
    """The name of the sign behind it, or of what `check` measured."""
    text: str
    """What is wrong, and what to do about it."""
    quantities: tuple[str, ...]
    """The variables of a results file that are in doubt, with "u" for every field and the spectrum.
    """
    strengths: tuple[float, ...]
    """The strengths at which single paths are in doubt."""
    biased: tuple[float, ...]
    """The strengths at which statistics are in doubt too."""
    cause: str = ""
    """The source of error, as `Sign.cause` names it."""
    advice: str = ""
    """The sentence of the text that says what to do."""

    def covers(self, quantity: str, strength: float, paths: bool = False) -> bool:
        where = self.strengths if paths else self.biased
        return strength in where and quantity.partition("(")[0] in self.quantities


def at_strengths(study: Study, strengths: Iterable[float]) -> str:
    """Name the strengths that a doubt is about, unless it is about all of several."""
    named, known = list(strengths), study.noise.strengths
    is_general = len(named) == len(known) > 1 or not any(known)
    return "" if is_general else f" at strength {listed(named)}"


def averages_over_paths(study: Study) -> bool:
    """Whether errors that depend on the path can cancel in the statistics."""
    return study.noise.realisations > 1 and not study.shares_path


def sentences(issues: Iterable[AccuracyIssue]) -> list[str]:
    return [issue.text for issue in issues]


def affected_quantities(
    study: Study, named: Collection[str] = (), kept_only: bool = False
) -> tuple[str, ...]:
    """List the `named` quantities and all that follow from them, or with none, the whole solution.

    Π and ω are no part of that: they are about how meshes differ.
    """
    if not named:
        named = ["u", "breaking_time", *series_of(study, everything=not kept_only)]
    following = [
        derived.name
        for derived in declared(study, Derived)
        if derived.name not in INDICATORS and set(derived.needs) & set(named)
    ]
    return tuple(dict.fromkeys([*named, *following]))


def series_of(study: Study, everything: bool) -> list[str]:
    families = declared(study, Sampled, everything)
    return [name for sampled in families for name in sampled.descriptions]
