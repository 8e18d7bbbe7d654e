import itertools
import types

from parallel_sch.runtime import progress


def test_the_time_left_leaves_out_compiling_and_work_that_was_resumed(monkeypatch, capfd):
    times = itertools.chain([0, 0], itertools.repeat(100))
    clock = types.SimpleNamespace(monotonic=lambda: next(times), strftime=lambda _: "")
    monkeypatch.setattr(progress, "time", clock)
    shown = progress.Progress("r.h5", 10, 2000, shown=False)
    shown.add(skipped=1000)
    shown.add(done=10)
    times = itertools.repeat(109)
    shown.add(done=90)
    assert shown._left() == "01:30"
