import signal

import pytest
from hypothesis import settings

pytest.register_assert_rewrite("helpers")

import helpers  # noqa: E402

import parallel_sch as sch  # noqa: E402
from parallel_sch.simulation.recording import Recording  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_itemcollected(item):
    """The files of releases are never edited, so they are marked from here."""
    if item.path.parent.name == "releases":
        item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def signals_are_left_as_they_were_found():
    def state():
        return signal.getsignal(signal.SIGUSR1), signal.pthread_sigmask(signal.SIG_BLOCK, ())

    before = state()
    yield
    assert state() == before


@pytest.fixture
def begun(monkeypatch):
    """The members that runs start from t = 0."""
    members, advance = set(), Recording.advance

    def watched(recording, *more):
        members.update(map(tuple, recording.members[recording.steps == 0].tolist()))
        return advance(recording, *more)

    monkeypatch.setattr(Recording, "advance", watched)
    return members


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    """The results of helpers.SMALL, from one rank. Tests must not change the file."""
    return sch.run(helpers.study(), tmp_path_factory.mktemp("small") / "small.h5")


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory):
    """The results of helpers.LONG, from a run that nothing disturbed."""
    return sch.run(helpers.study(base=helpers.LONG), tmp_path_factory.mktemp("long") / "long.h5")


@pytest.fixture(scope="session")
def fragile(tmp_path_factory):
    return sch.run(helpers.study(base=helpers.FRAGILE), tmp_path_factory.mktemp("bad") / "bad.h5")
