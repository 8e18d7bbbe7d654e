"""From a study file to one frozen, validated Study."""

from parallel_sch.study.loading import builtin_studies, read_study
from parallel_sch.study.study import Member, Study

__all__ = ["Member", "Study", "builtin_studies", "read_study"]
