"""The HDF5 results file: its layout, writing, reading and merging."""

from parallel_sch.results.merge import merge
from parallel_sch.results.reader import Results, open_results
from parallel_sch.results.records import Status

__all__ = ["Results", "Status", "merge", "open_results"]
