"""Reasons to distrust an ensemble, each as a sentence with its remedy."""

from collections.abc import Iterable, Iterator

import numpy as np

from parallel_sch.analysis import waves
from parallel_sch.diagnostics import trust
from parallel_sch.diagnostics.indicators import has_indicators
from parallel_sch.model.noise_kinds import KINDS
from parallel_sch.model.projection import nodes
from parallel_sch.results import Results, Status
from parallel_sch.study import Study

TRUSTED_COURANT = 0.1
"""At a noise Courant number of 0.08, Π keeps nine tenths of its value; at 0.34, a quarter."""

_COMPARED_MEMBERS = 64  # of each strength


def noise_courant(study: Study) -> np.ndarray:
    """For each strength, how many of the finest cells the noise typically crosses in a step."""
    xi = study.noise_modes(nodes(4096, study.domain.length))[0]
    amplitude = np.sqrt((xi**2).sum(axis=0).max()) * KINDS[study.noise.kind].advects
    return np.array(study.noise.strengths) * amplitude * np.sqrt(study.time.step) / study.dx.min()


def energy_drifts(results: Results) -> np.ndarray:
    """For each strength, the largest at the finest resolution. 0 where energy is not conserved."""
    study = results.study
    finest = np.argmax(study.domain.cells)
    drifts = results.reduced(["energy"], lambda energy: trust.energy_drift(energy[:, finest]))
    is_conserved = [study.conserves_energy(strength) for strength in study.noise.strengths]
    return np.where(is_conserved, np.nan_to_num(drifts).max(axis=1), 0)


def cautions(results: Results) -> Iterator[str]:
    study = results.study
    strengths, finest = np.array(study.noise.strengths), np.argmax(study.domain.cells)

    def where(affected: np.ndarray) -> str:
        return f" at strength {listed(strengths[affected])}" if strengths.any() else ""

    if failed := np.sum(results.status == Status.FAILED):
        yield (
            f"{failed} member(s) failed, so the statistics of the rest may be biased. "
            f"Use {trust.smaller_step(study)}."
        )

    drifts = energy_drifts(results)
    if (affected := drifts > trust.TOLERANCE).any():
        yield trust.drift_warning(study, drifts.max(), where(affected))

    def breaks(energy: np.ndarray, min_slope: np.ndarray) -> np.ndarray:
        series = {"energy": energy[:, finest], "min_slope": min_slope[:, finest]}
        return trust.breaks_on_mesh(study, series, study.clock.sample_times)

    if (affected := (results.reduced(["energy", "min_slope"], breaks) == 1).any(axis=1)).any():
        yield trust.breaking_warning(study, where(affected))

    samples = (waves.disagreement(results, i, _COMPARED_MEMBERS) for i in range(len(strengths)))
    distances = np.array([sample.max(initial=0) for sample in samples])
    if (affected := distances > trust.TOLERANCE).any():
        yield trust.resolution_warning(study, distances.max(), where(affected))

    if has_indicators(study) and (affected := noise_courant(study) > TRUSTED_COURANT).any():
        yield (
            f"Pi cannot be trusted{where(affected)}: the noise Courant number is over "
            f"{TRUSTED_COURANT}, so the scheme's dispersion smears the peak. "
            f"Use {trust.smaller_step(study)}, or peakon_time on the particles engine."
        )


def listed(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.10g}" for value in values)
