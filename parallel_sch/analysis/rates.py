"""Rates of convergence, from errors on several Brownian paths."""

from dataclasses import dataclass

import numpy as np

_RESAMPLES = 2000  # of the bootstrap


@dataclass(frozen=True)
class Convergence:
    sizes: list[float]  # Δx or Δt
    errors: list[list[float]]  # (path, size)
    rms_errors: list[float]
    rate: float  # of the root-mean-square error
    interval: list[float]  # 95%, by a percentile bootstrap over the paths
    path_rates: list[float]


def fit_convergence(sizes: np.ndarray, errors: np.ndarray) -> Convergence:
    def rates(values: np.ndarray) -> np.ndarray:
        return np.polyfit(np.log(sizes), np.log(values).T, 1)[0]

    paths = len(errors)
    counts = np.random.default_rng(0).multinomial(paths, np.full(paths, 1 / paths), _RESAMPLES)
    resampled = rates(np.sqrt(counts @ errors**2 / paths))
    rms = np.sqrt(np.mean(errors**2, axis=0))
    return Convergence(
        sizes=sizes.tolist(),
        errors=errors.tolist(),
        rms_errors=rms.tolist(),
        rate=float(rates(rms)),
        interval=np.quantile(resampled, [0.025, 0.975]).tolist(),
        path_rates=rates(errors).tolist(),
    )
