"""A Fourier series for u, dealiased, with exponential Runge-Kutta steps: best for smooth waves."""

from parallel_sch.engines.fourier.engine import FourierEngine

ENGINE = FourierEngine
