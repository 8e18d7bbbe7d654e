"""One wave under transport noise, and under noise that conserves energy.

The comparison is that of Holm, Singh and Street, arXiv 2507.14264.

    python examples/transport_or_energy.py [REALISATIONS]

64 realisations take under a minute on one core, and draw transport_or_energy.png.
"""

import sys

from matplotlib.figure import Figure

import parallel_sch as sch

CELLS = 2000


def main(realisations: int = 64) -> None:
    figure = Figure(figsize=(9, 5), layout="constrained")
    panels = figure.subplots(2, 2, sharey="row")
    for kind, (wave, energy) in zip(("transport", "energy"), panels.T, strict=True):
        study = sch.build_study(
            domain={"cells": CELLS},
            initial={"m": "sech(wrap(x - L/4))^3"},
            noise={
                "kind": kind,
                "basis": ["sin(4*pi*x/L)", "cos(4*pi*x/L)"],
                "strengths": 0.2,
                "realisations": realisations,
            },
            # Energy noise can break this wave later on, and a mesh does not follow that.
            time={"end": 4, "step": 2e-3, "sample_every": 0.05},
        )
        results = sch.run(study, f"{kind}.h5")
        curves = {
            wave: (study.grid(CELLS), f"cells_{CELLS}/u_final"),
            energy: (results["time"], "energy"),
        }
        for panel, (x, name) in curves.items():
            mean, spread = (values.squeeze() for values in sch.mean_and_spread(results, name))
            panel.plot(x, mean, label="mean")
            panel.fill_between(x, mean - spread, mean + spread, alpha=0.25, label="± spread")
            panel.plot(x, results.member(name, 0, 0).squeeze(), "k", lw=0.6, label="one member")
        wave.set(title=f"{kind} noise", xlabel="x", ylabel="u at the end")
        energy.set(xlabel="t", ylabel="energy")
        print(f"{kind} noise: final energy {mean[-1]:.4f} ± {spread[-1]:.4f}, from {mean[0]:.4f}")
        for warning in sch.summarise(results).warnings:
            print(f"  {warning}")
    panels[0, 1].legend(frameon=False)
    figure.savefig("transport_or_energy.png", dpi=150)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
