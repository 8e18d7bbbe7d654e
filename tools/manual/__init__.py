"""Keeps the manual true to the code. tools/docs runs this, and tests/test_manual.py checks it."""
