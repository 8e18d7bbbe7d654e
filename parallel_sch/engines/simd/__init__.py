"""The finite element scheme in Numba, with one member in each lane of a vector."""

from parallel_sch.engines.simd.engine import SimdEngine

ENGINE = SimdEngine
