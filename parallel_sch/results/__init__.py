"""The HDF5 results file: its layout, writing, reading and merging."""

from parallel_sch.results.layout import Status
from parallel_sch.results.merge import merge
from parallel_sch.results.reader import Results, open_results

__all__ = ["Results", "Status", "merge", "open_results"]
