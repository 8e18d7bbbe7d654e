"""The measurements behind docs/explanation. tools/benchmark runs them."""
