"""An outside peer: a Fourier solver in JAX and Diffrax, batched and compiled. It needs only those.

    python peer.py IN.npz OUT.npz

IN holds u at t = 0, the paths ξW, the length and the end, for α = 1 and constant noise. OUT gets
each member's final u, and the core-seconds for the batch.
"""

import sys
import time
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)


def main(source: str, target: str) -> None:
    given = np.load(source)
    points, end, paths = len(given["u"]), float(given["end"]), jnp.array(given["paths"])
    k = 2 * jnp.pi * jnp.fft.rfftfreq(points, float(given["length"]) / points)
    times = jnp.linspace(0, end, paths.shape[1])

    def apply(factor: Any, u: Any) -> Any:
        return jnp.fft.irfft(factor * jnp.fft.rfft(u))

    def drift(t: Any, u: Any, _: None) -> Any:
        u_x = apply(1j * k, u)
        return -u * u_x - apply(1j * k / (1 + k**2), u**2 + u_x**2 / 2)

    def solve(path: Any) -> Any:
        noise = diffrax.LinearInterpolation(times, path)
        terms = diffrax.MultiTerm(
            diffrax.ODETerm(drift), diffrax.ControlTerm(lambda t, u, _: -apply(1j * k, u), noise)
        )
        steps = diffrax.StepTo(times)
        solution = diffrax.diffeqsolve(
            terms,
            diffrax.Tsit5(),
            0,
            end,
            None,
            given["u"],
            stepsize_controller=steps,
            max_steps=len(times),
        )
        return solution.ys[0]

    solve_all = jax.jit(jax.vmap(solve)).lower(paths).compile()
    began = time.process_time()
    u = solve_all(paths).block_until_ready()
    np.savez(target, u=u, seconds=time.process_time() - began)


if __name__ == "__main__":
    main(*sys.argv[1:])
