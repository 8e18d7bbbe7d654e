"""Fast Fourier transforms with a member in each lane. They know nothing of the equation.

A signal holds two real fields on the grid, as its real and its imaginary part. To use one:

    plan       `make_plan`, for `lanes_for` some members, and a `pairing` for each two fields
    go out     `pair` a series into a signal, and take that `to_grid`, or `sum_on_grid` several
    work       `entry` and `set_entry`, at places whose order is that of `places_of`
    or apply   a compiled formula to the `registers_of` a signal
    come back  `to_series`, and read the `harmonics`

The kernel fuses its products with the innermost pass: `begin_to_grid`, then `read_block` and
`write_block`, then `finish_to_series`. Begin with `transforms`, and then `pairs`.
"""

from parallel_sch.engines.fourier.fft.pairs import (
    harmonics,
    harmonics_of,
    jet_pairing,
    pair,
    pairing,
    set_harmonics,
    sum_on_grid,
    unit_of_length,
)
from parallel_sch.engines.fourier.fft.transforms import (
    Block,
    FftPlan,
    begin_to_grid,
    entry,
    field,
    field_in_lane,
    finish_to_series,
    innermost_pass,
    lanes_for,
    make_plan,
    places_of,
    read_block,
    register_row,
    registers_of,
    set_entry,
    set_register,
    set_registers,
    spread,
    to_grid,
    to_series,
    write_block,
)

__all__ = [
    "Block",
    "FftPlan",
    "begin_to_grid",
    "entry",
    "field",
    "field_in_lane",
    "finish_to_series",
    "harmonics",
    "harmonics_of",
    "innermost_pass",
    "jet_pairing",
    "lanes_for",
    "make_plan",
    "pair",
    "pairing",
    "places_of",
    "read_block",
    "register_row",
    "registers_of",
    "set_entry",
    "set_harmonics",
    "set_register",
    "set_registers",
    "spread",
    "sum_on_grid",
    "to_grid",
    "to_series",
    "unit_of_length",
    "write_block",
]
