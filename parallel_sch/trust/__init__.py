"""Every sign of a wrong answer. Each file in `signs/` declares one family of them.

`solve`, `Simulation`, the report, the figures, `check` and `estimate` all judge by these alone.
"""

from parallel_sch.trust.judging import Doubt, Hearing, foreseen, listed, sentences, unchecked
from parallel_sch.trust.sign import TOLERANCE, Evidence, Sign

__all__ = [
    "TOLERANCE",
    "Doubt",
    "Evidence",
    "Hearing",
    "Sign",
    "foreseen",
    "listed",
    "sentences",
    "unchecked",
]
