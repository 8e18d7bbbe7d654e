"""How counts, intervals and advice are written, in every message, report and figure.

Advice names a change to a study or an argument in backticks, as in `time.step = 0.1` or
`overwrite=True`. That suits Python, and `as_flags` respells it for the command line.
"""

import json
import math
import re
import shlex
from collections.abc import Iterable, Mapping
from typing import Any

_DIGITS_OF_WIDTH = 2  # that an interval shows
_FEWEST_DIGITS = 2
_USUAL_DIGITS = 4  # of a value whose interval says nothing of its digits
_MOST_DIGITS = 12
_PLAIN_DIGITS = 6  # A number with more before the point gets an exponent.

_VALUE = r'(?:"\w+"|\[[-+\d., e]*\]|[-+\w.]+)'
_CHANGE = re.compile(rf"(\w+\.\w+) = ({_VALUE})")
_CHANGES = re.compile(rf"`{_CHANGE.pattern}(?:, {_CHANGE.pattern})*`")
_ARGUMENT = re.compile(r"`(\w+)=([-+\w.]+)`")


def counted(count: Any, noun: str) -> str:
    """Write a count with its noun, as in "1 member" and "2 members"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def listed(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.10g}" for value in values)


def percent(share: float) -> str:
    if share >= 1:
        return "100%"
    return f"{share:.0%}" if share >= 0.1 else f"{100 * share:.2g}%"


def strength_label(strength: float) -> str:
    return f"strength {strength:g}" if strength else "no noise"


def member_label(strength: float, realisation: int, has_draws: bool) -> str:
    is_random = strength or has_draws
    return strength_label(strength) + (f", realisation {realisation}" if is_random else "")


def with_interval(value: float, low: float, high: float) -> str:
    """Write "value [low, high]", with enough digits to tell the ends apart. One point has none."""
    middle, *ends = (to_precision(number, high - low) for number in (value, low, high))
    return middle if ends[0] == ends[1] else f"{middle} [{', '.join(ends)}]"


def to_precision(value: float, width: float) -> str:
    """Write a value with the digits that an interval of some width calls for."""
    if not (value and math.isfinite(value)):
        return f"{value:zg}"
    if value == round(value) and abs(value) < 10**_PLAIN_DIGITS:
        return f"{value:.0f}"
    digits = _USUAL_DIGITS
    if 0 < width < math.inf:
        decimals = _DIGITS_OF_WIDTH - 1 - math.floor(math.log10(width))
        digits = _whole_digits(value) + decimals
        if digits >= _FEWEST_DIGITS and _whole_digits(round(value, decimals)) > _whole_digits(
            value
        ):
            value = round(value, decimals)  # as 0.996 becomes 1.00
            digits += 1
    before_the_point = _whole_digits(value) if 1 <= abs(value) < 10**_PLAIN_DIGITS else 0
    digits = min(max(digits, _FEWEST_DIGITS, before_the_point), _MOST_DIGITS)
    return f"{value:#.{digits}g}".removesuffix(".")


def _whole_digits(value: float) -> int:
    """Count the digits before the point. There are −1 in 0.05."""
    return math.floor(math.log10(abs(value))) + 1


def changed(changes: Mapping[str, Any]) -> str:
    """Write changes to the keys of a study, as advice."""
    return f"`{', '.join(f'{key} = {json.dumps(value)}' for key, value in changes.items())}`"


def changes_in(advice: str) -> dict[str, Any]:
    """Read back the first changes in some advice. There are none if they are a user's own text."""
    span = _CHANGES.search(advice)
    try:
        pairs = _CHANGE.findall(span[0]) if span else []
        return {key: json.loads(value) for key, value in pairs}
    except ValueError:
        return {}


def on_engine(engine: str) -> str:
    return changed({"solver.engine": engine})


def set_options(changes: Mapping[str, Any]) -> str:
    """Write changes to the keys of a study as options that can be pasted into a shell."""
    words: list[str] = []
    for key, value in changes.items():
        text = value if isinstance(value, str) else json.dumps(value)
        words += "--set", f"{key}={text}"
    return shlex.join(words)


def as_flags(text: str) -> str:
    """Respell the advice in a text for the command line."""

    def of_changes(match: re.Match[str]) -> str:
        options = set_options(changes_in(match[0]))
        return options.replace("--set solver.engine=", "--engine ") or match[0]

    def of_argument(match: re.Match[str]) -> str:
        flag = "--" + match[1].replace("_", "-")
        return flag if match[2] == "True" else f"{flag} {match[2]}"

    return _ARGUMENT.sub(of_argument, _CHANGES.sub(of_changes, text))
