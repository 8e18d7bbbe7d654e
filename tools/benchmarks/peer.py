"""An outside peer: Fourier collocation in JAX and Diffrax, batched and compiled.

    python peer.py IN.npz OUT.npz

IN holds u and the noise's modes on a grid, the increments ξΔW, the length, the viscosity and the
step, for α = 1 and transport noise. OUT gets each member's final u, and the batch's core-seconds.
Like our own engine, it keeps the wave as a series, and takes constant noise as an exact shift.
"""

import sys
import time
import timeit
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)


def main(source: str, target: str) -> None:
    given = np.load(source)
    points, step, increments = len(given["u"]), float(given["step"]), jnp.array(given["increments"])
    k = 2 * np.pi * np.fft.rfftfreq(points, float(given["length"]) / points)
    ik, helmholtz = 1j * np.append(k[:-1], 0), 1 + k**2
    is_constant, modes = not np.ptp(given["modes"]), np.fft.rfft(given["modes"])
    decay, solver = float(given["viscosity"]) * k**2, getattr(diffrax, str(given["solver"]))()

    def rate(t: Any, pairs: Any, noise: Any) -> Any:
        u = pairs[0] + 1j * pairs[1]
        if is_constant:
            w, w_x = jnp.fft.irfft(jnp.stack([u, ik * u]))
            squares, slopes = jnp.fft.rfft(jnp.stack([w * w, w_x * w_x]))
            change = -ik * (squares / 2 + (squares + slopes / 2) / helmholtz)
        else:
            v, m = u + noise, helmholtz * u
            v, v_x, m, m_x = jnp.fft.irfft(jnp.stack([v, ik * v, m, ik * m]))
            change = -jnp.fft.rfft(v * m_x + 2 * v_x * m) / helmholtz
        change = change - decay * u
        return jnp.stack([change.real, change.imag])

    term = diffrax.ODETerm(rate)

    def take_step(carried: Any, increment: Any) -> tuple[Any, None]:
        """By the solver's own step, which spares the peer the cost of diffeqsolve's loop."""
        (u, state), noise = carried, increment @ modes / step
        u, _, _, state, _ = solver.step(term, 0.0, step, u, noise, state, not is_constant)
        return (u, state), None

    def solve(path: Any) -> Any:
        start = np.fft.rfft(given["u"])
        # So that the compiler cannot see that members under constant noise are alike.
        first = jnp.stack([start.real, start.imag]) * (1 + 1e-300 * path[0, 0])
        state = solver.init(term, 0.0, step, first, path[0] @ modes)
        real, imag = jax.lax.scan(take_step, (first, state), path)[0][0]
        return jnp.fft.irfft((real + 1j * imag) * jnp.exp(-ik * path.sum() * is_constant))

    solve_all = jax.jit(jax.vmap(solve)).lower(increments).compile()
    u = solve_all(increments).block_until_ready()
    timer = timeit.Timer(lambda: solve_all(increments).block_until_ready(), timer=time.process_time)
    np.savez(target, u=u, seconds=min(timer.repeat(int(given["repeats"]), 1)))


if __name__ == "__main__":
    for pair in zip(sys.argv[1::2], sys.argv[2::2], strict=True):
        main(*pair)
