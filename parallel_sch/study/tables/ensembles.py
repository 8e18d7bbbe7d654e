"""A given field for each realisation."""

from typing import Any

import numpy as np

from parallel_sch.errors import InputError
from parallel_sch.study.limits import MAX_SIZE, MIN_TABLE_ROWS
from parallel_sch.study.tables.sources import load


def read_ensemble(source: Any) -> np.ndarray:
    """Shaped (realisation, x), at x = 0, L/N, 2L/N, ... for any N."""
    table = load("initial.ensemble", source, None)
    values = table.values
    if values.ndim != 2 or not len(values) or values.shape[1] < MIN_TABLE_ROWS:
        raise InputError(
            f"{table.source} must be shaped (realisation, x), with at least {MIN_TABLE_ROWS} "
            f"points; its shape is {values.shape}"
        )
    for realisation, row in enumerate(values):
        if not (usable := np.abs(row) <= MAX_SIZE).all():
            raise InputError(
                f"{table.source}: the value at [{realisation}, {usable.argmin()}] is not finite"
            )
    return values
