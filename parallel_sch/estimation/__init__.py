"""Means and probabilities to a stated accuracy, for the exact equation."""
