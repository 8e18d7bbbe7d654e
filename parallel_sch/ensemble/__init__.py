"""Runs the members of a study over MPI ranks. Importing this does not start MPI."""
