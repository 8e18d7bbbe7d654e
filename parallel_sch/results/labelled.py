"""Results as one xarray Dataset."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import xarray

from parallel_sch.errors import InputError
from parallel_sch.results.variables import common_axes, group_name, in_group

if TYPE_CHECKING:
    from parallel_sch.results.reader import Results


def to_xarray(results: Results, cells: int) -> xarray.Dataset:
    if cells not in results.study.domain.cells:
        allowed = ", ".join(map(str, results.study.domain.cells))
        raise InputError(f"{results.path} has no resolution {cells}. Allowed: {allowed}")

    by_member, axes = ("strength", "realisation"), common_axes(results.study)
    data: dict[str, Any] = {
        "status": (by_member, results["status"], {"long_name": "0 pending, 1 done, 2 failed"}),
    }
    if results.rows.has_paths:
        data["W"] = ("realisation", "time", "mode"), results["W"], {"long_name": "Brownian path"}
    for name in in_group(results.variables, "") + in_group(results.variables, group_name(cells)):
        variable, short_name = results.variables[name], name.rpartition("/")[2]
        if short_name != "state":
            notes = {"long_name": variable.long_name}
            data[short_name] = (*by_member, *variable.dimensions), results[name], notes
            axes |= {axis.name: axis for axis in variable.axes}
    coordinates = {a.name: (a.name, a.values, {"long_name": a.long_name}) for a in axes.values()}
    # netCDF keeps the name "variables" for itself.
    notes = {name: value for name, value in results.attributes.items() if name != "variables"}
    return xarray.Dataset(data, coordinates, notes | {"cells_of_fields": cells})
