"""The versions of Firedrake that the engine is known to be right on. It uses their insides."""

import importlib.metadata
import importlib.util
import re
import warnings

from parallel_sch.errors import InputError, InputWarning

SUPPORTED = 2026, 10
"""With any patch release. The `firedrake` extra in pyproject.toml says the same."""


def check() -> None:
    """Newer ones are refused, as assembly could be silently wrong. An absent one passes."""
    try:
        version = importlib.metadata.version("firedrake")
    except importlib.metadata.PackageNotFoundError:
        return
    series = tuple(map(int, re.findall(r"\d+", version)[:2]))
    facts = (
        f"parallel-sch supports Firedrake {SUPPORTED[0]}.{SUPPORTED[1]}.x, and this is {version}"
    )
    if series > SUPPORTED or not importlib.util.find_spec("pyop2"):
        cause = "" if series > SUPPORTED else ", without PyOP2"
        raise InputError(f"{facts}{cause}. Run tools/setup --firedrake, or use --engine simd")
    if series < SUPPORTED:
        message = f"{facts}, which is untested. Compare a member with --engine simd"
        warnings.warn(message, InputWarning, stacklevel=2)
