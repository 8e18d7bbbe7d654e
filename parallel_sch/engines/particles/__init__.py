"""A sum of peakons moved by their own stochastic equations: no mesh, and so no dispersion."""

from parallel_sch.engines.particles.engine import ParticleEngine

ENGINE = ParticleEngine
