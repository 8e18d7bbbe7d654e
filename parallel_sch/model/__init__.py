"""The mathematics, on arrays. Nothing here knows of MPI, files or engines."""
