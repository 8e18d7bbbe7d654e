"""Every sign of a wrong answer. Each file in `signs/` declares one family of them.

`run`, `solve`, `Simulation`, the report, the figures, `check` and `estimate` all judge by these
alone. Begin with `sign`, and then `monitor`.
"""

from parallel_sch.trust.issues import AccuracyIssue, sentences
from parallel_sch.trust.monitor import AccuracyMonitor, Observations, foreseen, issues_in, unchecked
from parallel_sch.trust.sign import TOLERANCE, Evidence, Sign

__all__ = [
    "TOLERANCE",
    "AccuracyIssue",
    "AccuracyMonitor",
    "Evidence",
    "Observations",
    "Sign",
    "foreseen",
    "issues_in",
    "sentences",
    "unchecked",
]
