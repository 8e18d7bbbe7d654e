"""A steep wave breaks into peakons under noise. tools/demo runs this.

    mpiexec -n 2 python examples/demo.py FOLDER

It draws a few realisations, and estimates a mean over all of them. It then asks whether another
kind of noise can stop the breaking, and tests the paper's finest mesh.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mpi4py import MPI

import parallel_sch as sch

END = 12.0
STRENGTH = 0.4
ITO_STRENGTH = 2
MAGNIFIED = 4  # u is drawn this many times larger than t.
BLUE = "#0072B2"


def steep_wave() -> sch.Study:
    """The paper's steep wave on particles, under noise that varies in space."""
    changes = {
        "domain.cells": 250,
        "noise.basis": ["sin(4*pi*x/L)", "cos(4*pi*x/L)"],
        "noise.strengths": [0, STRENGTH],
        "noise.realisations": 3,
        "noise.step": 0.001,
        "time.step": 0.001,
        "time.end": END,
        "time.snapshot_every": 0.4,
        "time.snapshot_points": 2000,
    }
    return sch.load_study("steep-conserve", changes)


def on_the_papers_mesh() -> sch.Solution:
    """The steep wave on the paper's finest mesh, under its constant noise at strength 1."""
    study = sch.load_study("steep", {"time.end": END, "time.sample_every": END})
    # It warns, rightly, that the answer is wrong. The demo measures by how much.
    with warnings.catch_warnings(action="ignore", category=sch.AccuracyWarning):
        return sch.solve(study, strength=1)


def relative_error(mesh: sch.Solution, waves: sch.Results) -> float:
    """Find a solution's error.

    Constant noise of strength 1 only moves the wave by W, so the exact answer is known.
    """
    x, quiet = waves["cells_250/x"], waves.member("cells_250/u_final", 0, 0)
    exact = np.interp(mesh.x - mesh.W[-1, 0], x, quiet, period=waves.study.domain.length)
    return float(np.linalg.norm(mesh.u_final - exact) / np.linalg.norm(exact))


def draw_member(panel: Axes, waves: sch.Results, strength: int, realisation: int) -> None:
    """Draw a member's snapshots one above another, with time running upwards."""
    x, snapshots = waves["cells_250/x"], waves.member("cells_250/u", strength, realisation)
    for order, (time, u) in enumerate(zip(waves["snapshot"], snapshots, strict=True)):
        height = time + MAGNIFIED * u
        panel.fill_between(x, height, -1, color="white", linewidth=0, zorder=-order)
        panel.plot(x, height, color=BLUE if strength else "black", linewidth=0.8, zorder=-order)
    panel.set(xlabel="x", xlim=(2, 24), yticks=np.arange(0, END + 1, 3))
    panel.set_title(f"Realisation {realisation}" if strength else "No noise", size="medium")
    panel.spines[["top", "right"]].set_visible(False)


def draw(waves: sch.Results, heading: str) -> Figure:
    figure = Figure(figsize=(11, 3.7), layout="constrained")
    first, *others = figure.subplots(1, 1 + waves.study.noise.realisations, sharey=True)
    draw_member(first, waves, 0, 0)
    for realisation, panel in enumerate(others):
        draw_member(panel, waves, 1, realisation)
    first.set_ylabel(f"t + {MAGNIFIED} u(x, t)")
    first.set_ylim(bottom=-0.5)
    figure.suptitle(heading, size="medium")
    return figure


def main(folder: Path) -> None:
    comm, study = MPI.COMM_WORLD, steep_wave()
    folder.mkdir(exist_ok=True)
    # The first and the last rank each compile one engine, at the same time.
    last = comm.size - 1
    mesh = on_the_papers_mesh() if comm.rank == last else None
    waves = sch.run(study, folder / "waves.h5", overwrite=True) if comm.rank == 0 else None
    mesh = comm.bcast(mesh, root=last)

    # A mean needs no step as short as a single path does.
    coarse = sch.load_study(study, {"noise.strengths": STRENGTH, "time.step": 0.1})
    mean = sch.estimate(coarse, "peak_height", relative=0.05, comm=comm)
    scaled = sch.load_study("steep-ito", {"noise.strengths": ITO_STRENGTH, "time.end": END})
    unbroken = sch.estimate(scaled, f"breaking_time > {END}", absolute=0.05, comm=comm)
    if waves is None:
        return

    breaking_time = waves.member("breaking_time", 0, 0)[0]
    height = waves.member("peak_height", 0, 0)[0, -1]
    heading = (
        f"The noise is a random current of strength {STRENGTH}, "
        "shaped as sin(4πx/L) and cos(4πx/L).\n"
        f"The height at t = {END:g} is {height:.2f} without noise. With it, the mean height "
        f"[95% interval] is {mean.findings[0].describe()}."
    )
    draw(waves, heading).savefig(folder / "waves.png", dpi=150)
    print(f"The wave breaks at t = {breaking_time:.1f}, into a peakon and two antipeakons.")
    print(heading)
    print(
        f"\nNoise that multiplies the wave, in Itô's sense and at strength {ITO_STRENGTH}, can "
        f"stop it from breaking.\nThe chance that it is still whole at t = {END:g} is "
        f"{unbroken.findings[0].describe()}."
    )
    print(
        "\nThese waves were computed with particles, because meshes go wrong here. Noise that is "
        "constant\nin space should only move the wave, yet it leaves the paper's finest mesh "
        f"{relative_error(mesh, waves):.0%} off at strength 1."
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
