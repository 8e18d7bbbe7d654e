import signal
import subprocess
import sys

import pytest

from parallel_sch.runtime.stopping import catching_signals, caught_signal


def test_a_signal_is_noted_and_then_forgotten():
    before = signal.getsignal(signal.SIGINT)
    with catching_signals():
        with catching_signals():
            signal.raise_signal(signal.SIGINT)  # To this thread: another would take it late.
        assert caught_signal() == "SIGINT"
    assert caught_signal() is None
    assert signal.getsignal(signal.SIGINT) is before


@pytest.mark.slow
def test_a_child_such_as_a_compiler_survives_the_signal():
    with catching_signals():
        child = subprocess.run(
            [sys.executable, "-c", "import signal as s; s.raise_signal(s.SIGUSR1)"]
        )
    assert child.returncode == 0
