"""An engine of a new family, written against the contract alone: centred differences and RK4."""

import numpy as np

from parallel_sch.engines import catalogue
from parallel_sch.engines.base import MeshEngine, StepStatus
from parallel_sch.model.outcome import Outcome


class CentredDifferences(MeshEngine):
    def advance(self, states, increments, first_step=0, coefficients=None):
        status = StepStatus.none(len(states))
        dt = self.study.time.step
        for step in range(increments.shape[1]):
            v = np.einsum("mj,jx->mx", increments[:, step], self.modes[0]) / dt
            with np.errstate(all="ignore"):
                k1 = self._rate(states, v)
                k2 = self._rate(states + dt / 2 * k1, v)
                k3 = self._rate(states + dt / 2 * k2, v)
                k4 = self._rate(states + dt * k3, v)
                states += dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
            fails_now = ~np.isfinite(states).all(axis=1) & (status.reason == Outcome.OK)
            status.reason[fails_now] = Outcome.NOT_FINITE
            status.failed[fails_now] = first_step + step
        return status

    def _rate(self, u, v):
        """u_t, from m_t = −(U m_x + 2 U_x m) with U = u + v."""
        dx = self.study.domain.length / self.cells
        angles = np.pi * np.fft.rfftfreq(self.cells)
        helmholtz = 1 + (2 * self.study.domain.alpha / dx * np.sin(angles)) ** 2

        def slope(f):
            return (np.roll(f, -1, axis=1) - np.roll(f, 1, axis=1)) / (2 * dx)

        m = np.fft.irfft(np.fft.rfft(u) * helmholtz, self.cells)
        m_t = -(slope((u + v) * m) + slope(u + v) * m)
        return np.fft.irfft(np.fft.rfft(m_t) / helmholtz, self.cells)


ENGINE = CentredDifferences
ENTRY = catalogue.Entry(catalogue.Method("nodes"), cost=300, features=frozenset(), module=__name__)
