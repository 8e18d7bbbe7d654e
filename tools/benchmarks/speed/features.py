"""What each thing that a study may ask for adds to a whole run, on each compiled engine.

Every step is sampled. A row is the time with that one thing, over the time of a run without it
that keeps only `mass`.
"""

import statistics
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import parallel_sch as sch
from benchmarks.cases import SIX_MODES, Overrides

ENGINES = "simd", "fourier", "particles"
_MEMBERS = 128
_CELLS = 256
_STEPS = 200
_STEP = 0.01
_TURNS = 7
_BUMP = "sech(wrap(x - 20) / 3)"
_MODE = "sin(2*pi*x/L)"
_RANDOM = {"parameters.a": {"uniform": [0.5, 1.5]}}


def _kept(*names: str, **diagnostics: Any) -> Overrides:
    return {"diagnostics": {"keep": ["mass", *names], **diagnostics}}


def _integral(formula: str) -> Overrides:
    return _kept("integral_own", integrals={"own": formula})


def _diagnostics() -> Iterator[tuple[str, Overrides]]:
    for name in "energy", "peak_height", "nu", "peakon_misfit", "breaking_rate", "spectral_tail":
        yield f"`{name}`", _kept(name)
    yield "A probe", _kept("probe_u", probes=[25])
    yield "16 probes", _kept("probe_u", probes=np.linspace(1, 39, 16).tolist())
    yield "`peaks = 2`", _kept("peak_heights", peaks=2)
    for formula in "u^3 + u*u_x^2", "abs(u)^2.5 * cos(2*pi*x/L)":
        yield f"The integral of `{formula}`", _integral(formula)
    yield "An event", _kept("high_time", events={"high": "mass > 5"})
    yield "A snapshot at every step", {"time.snapshot_every": _STEP}
    yield "All the standard diagnostics", {"diagnostics.keep": None}


def _terms() -> Iterator[tuple[str, Overrides]]:
    for name, size in ("damping", 0.1), ("dispersion", 0.05), ("viscosity", 0.01):
        yield f"A {name}", {f"equation.{name}": size}
    yield "A random damping", _RANDOM | {"equation.damping": "0.1 * a"}
    for formula in f"0.01*{_MODE}", "-0.1*u^3", "-0.1*u^2*m + 0.01*sin(2*pi*x/L - t)":
        yield f"The forcing `{formula}`", {"equation.forcing": formula}


def _starts() -> Iterator[tuple[str, Overrides]]:
    x = np.arange(_CELLS) * 40 / _CELLS
    waves = np.linspace(0.4, 0.6, _MEMBERS)[:, None] * (1.1 - np.cos(2 * np.pi * x / 40)) / 2
    field = {"size": 0.01, "matern": {"length": 3, "smoothness": 5.5}}
    yield "A start from `m`", {"initial": {"m": f"0.5 * {_BUMP}"}}
    yield "A start from a table", {"initial": {"file": np.column_stack([x, waves[0]])}}
    yield "A start with a random parameter", _RANDOM | {"initial.u": f"0.5 * a * {_BUMP}"}
    yield "A start from a random `m`", _RANDOM | {"initial": {"m": f"0.5 * a * {_BUMP}"}}
    yield "A start with a random field", {"initial.perturbation": field}
    yield "A start from an ensemble", {"initial": {"ensemble": waves}}
    yield "A start from a random peakon", _RANDOM | {"initial": {"peakons": [{"p": "a", "q": 9}]}}


def _noises() -> Iterator[tuple[str, Overrides]]:
    x = np.arange(_CELLS) * 40 / _CELLS
    increments = np.random.default_rng(0).normal(0, _STEP**0.5, (_MEMBERS, _STEPS, 1))
    parts = [{"basis": _MODE}, {"kind": "multiplicative", "basis": _MODE}]
    yield "Constant noise", {"noise.basis": "1"}
    yield "Six modes", SIX_MODES
    yield "Matérn noise", {"noise.matern": {"length": 3, "smoothness": 5.5}}
    yield "A mode from a table", {"noise.file": np.column_stack([x, np.sin(2 * np.pi * x / 40)])}
    yield "Given increments", {"noise.increments": increments}
    yield "A path 16 times as fine", {"noise.step": _STEP / 16}
    yield "Six modes with areas", SIX_MODES | {"noise.areas": True}
    yield "A random size of noise", _RANDOM | {"noise.size": "a"}
    for kind in "energy", "additive", "multiplicative":
        yield f"{kind.capitalize()} noise", {"noise.kind": kind, "noise.strengths": 0.01}
    yield "Itô noise", {"noise.kind": "multiplicative", "noise.ito": True}
    yield (
        "Noise in two parts",
        {"noise": {"parts": parts, "strengths": 0.1, "realisations": _MEMBERS}},
    )


def plain_study(engine: str) -> sch.Study:
    return sch.build_study(
        domain={"cells": _CELLS},
        initial={"u": f"0.5 * {_BUMP}"},
        noise={"basis": _MODE, "strengths": 0.1, "realisations": _MEMBERS},
        time={"end": _STEPS * _STEP, "step": _STEP, "sample_every": _STEP},
        solver={"engine": engine} | ({"breaking": "conserve"} if engine == "particles" else {}),
        diagnostics={"keep": "mass"},
    )


def rows() -> dict[str, Overrides]:
    return dict([*_diagnostics(), *_terms(), *_starts(), *_noises()])


def seconds(study: sch.Study, folder: Path) -> float:
    began = time.process_time()
    results = sch.run(study, folder / "timed.h5", overwrite=True)
    taken = time.process_time() - began
    assert (results.status == 1).all()
    return taken


def ratio(engine: str, changes: Overrides, folder: Path, turns: int = _TURNS) -> float | None:
    """Time a study with and without some changes, in turns. None means that it is refused."""
    plain = plain_study(engine)
    try:
        changed = sch.load_study(plain, changes)
        seconds(changed, folder)  # compiles
    except sch.InputError:
        return None
    seconds(plain, folder)
    return statistics.median(
        seconds(changed, folder) / seconds(plain, folder) for _ in range(turns)
    )


def features(folder: Path) -> None:
    """Time each diagnostic, term, kind of start and way of giving noise."""
    print("| With | " + " | ".join(f"`{engine}`" for engine in ENGINES) + " |")
    print("|---|" + "--:|" * len(ENGINES))
    for label, changes in rows().items():
        ratios = (ratio(engine, changes, folder) for engine in ENGINES)
        cells = " | ".join(f"{found:.2f}" if found else "" for found in ratios)
        print(f"| {label} | {cells} |", flush=True)
