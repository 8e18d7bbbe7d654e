"""This process and its launcher: MPI, signals, progress. Importing this does not start MPI."""
