"""What can be known of the installed Firedrake without importing it, which is collective."""

import importlib.metadata
import importlib.util
import re
import warnings

from parallel_sch.errors import InputError, InputWarning
from parallel_sch.wording import on_engine

OLDEST = 2026, 10
"""The oldest Firedrake that has been tested. The extra in pyproject.toml says the same."""

REMEDY = (
    "Load your cluster's Firedrake or install it (https://www.firedrakeproject.org/install.html), "
    "and install parallel-sch beside it; in a clone on Debian or Ubuntu, tools/setup --firedrake "
    'does both. Or use `solver.engine = "simd"`'
)


def check() -> None:
    if not importlib.util.find_spec("firedrake"):
        raise InputError(f"the firedrake engine needs Firedrake, which is not installed. {REMEDY}")
    try:
        version = importlib.metadata.version("firedrake")
    except importlib.metadata.PackageNotFoundError:  # It is on the path, as a checkout may be.
        return
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < OLDEST:
        message = (
            f"parallel-sch supports Firedrake from {OLDEST[0]}.{OLDEST[1]} on, and this is "
            f"{version}, which is untested. Compare a member with {on_engine('simd')}"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
