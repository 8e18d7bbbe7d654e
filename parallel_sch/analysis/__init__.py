"""Statistics and figures, from results files. Nothing here starts MPI or Numba."""
