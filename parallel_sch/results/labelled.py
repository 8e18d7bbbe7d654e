"""Results as one xarray Dataset."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray

from parallel_sch.diagnostics.keeping import keeps
from parallel_sch.results.variables import Variables, common_axes, group_name, in_group
from parallel_sch.study import Study


def as_dataset(
    study: Study,
    variables: Variables,
    attributes: Mapping[str, Any],
    read: Callable[[str], np.ndarray],
    cells: int,
) -> xarray.Dataset:
    by_member = ("strength", "realisation")
    axes = common_axes(study)
    data: dict[str, Any] = {
        "status": (by_member, read("status"), {"long_name": "0 pending, 1 done, 2 failed"}),
    }
    if keeps(study, "W"):
        data["W"] = ("realisation", "time", "mode"), read("W"), {"long_name": "Brownian path"}
    for name in in_group(variables, "") + in_group(variables, group_name(cells)):
        variable = variables[name]
        short_name = name.rpartition("/")[2]
        if short_name != "state":
            notes = {"long_name": variable.long_name}
            data[short_name] = (*by_member, *variable.dimensions), read(name), notes
            axes |= {axis.name: axis for axis in variable.axes}
    coordinates = {a.name: (a.name, a.values, {"long_name": a.long_name}) for a in axes.values()}
    # netCDF keeps the name "variables" for itself.
    notes = {name: value for name, value in attributes.items() if name != "variables"}
    return xarray.Dataset(data, coordinates, notes | {"cells_of_fields": cells})
