"""One study for each combination of the values of some keys, all on the same Brownian paths."""

import hashlib
import itertools
import math
import re
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from parallel_sch.errors import InputError
from parallel_sch.results.reader import load_study
from parallel_sch.study import Study

_MOST_STUDIES = 10_000
_LONGEST_VALUE = 40
_MOST_SUBSTEPS = 10_000


def swept_studies(
    source: str, overrides: Mapping[str, Any], sweeps: Mapping[str, Sequence[Any]]
) -> dict[str, Study]:
    """By file name. Every one is checked here, before any is run."""
    if (count := math.prod(map(len, sweeps.values()))) > _MOST_STUDIES:
        raise InputError(f"--sweep gives {count} studies; the limit is {_MOST_STUDIES}")
    if both := sorted(overrides.keys() & sweeps.keys()):
        raise InputError(f"{', '.join(both)} cannot be both set and swept")
    choices = [
        dict(zip(sweeps, values, strict=True)) for values in itertools.product(*sweeps.values())
    ]
    studies = {
        _file_name(choice): load_study(source, {**overrides, **choice}) for choice in choices
    }
    if len(studies) < count:
        raise InputError("--sweep must not repeat a value")

    steps = {study.time.step for study in studies.values()}
    if len(steps) > 1 and all(study.given.noise.step is None for study in studies.values()):
        shared = {"noise.step": _common_step(steps)}
        return {_file_name(c): load_study(source, {**overrides, **c, **shared}) for c in choices}
    return studies


def _common_step(steps: set[float]) -> float:
    """The longest of which they are all multiples."""
    shortest = min(steps)
    ratios = (Fraction(step / shortest).limit_denominator(_MOST_SUBSTEPS) for step in steps)
    return shortest / math.lcm(*(ratio.denominator for ratio in ratios))


def _file_name(choice: Mapping[str, Any]) -> str:
    return ",".join(f"{key}={_word(value)}" for key, value in choice.items()) + ".h5"


def _word(value: Any) -> str:
    """The value itself if it suits a file name, and otherwise a hint of it with a hash."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    text = "+".join(map(_word, value)) if isinstance(value, list) else str(value)
    if re.fullmatch(rf"[\w.+-]{{1,{_LONGEST_VALUE}}}", text, re.ASCII):
        return text
    hint = re.sub(r"[^A-Za-z0-9.]+", "_", text)[: _LONGEST_VALUE - 7].strip("_")
    return f"{hint}-{hashlib.sha256(text.encode()).hexdigest()[:6]}"
