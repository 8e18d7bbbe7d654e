"""Members stepping in time, and what is recorded of them. Nothing here knows of MPI or files."""
