"""How much of a wave lies at the edge of what a Fourier series can hold."""

from collections.abc import Iterator

from parallel_sch.diagnostics.declaration import Declaration, Sampled
from parallel_sch.engines.catalogue import method_of
from parallel_sch.study import Study


def declare(study: Study) -> Iterator[Declaration]:
    if method_of(study).has_spectrum:
        text = "share of the wave's energy in the top third of the wavenumbers"
        yield Sampled({"spectral_tail": text}, lambda fields: [fields.tail()])
