"""Each file has a `declare(study)`, which yields the signs that apply to the study."""
