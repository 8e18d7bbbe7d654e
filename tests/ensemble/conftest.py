import helpers
import pytest


@pytest.fixture
def output(tmp_path):
    return tmp_path / "r.h5"


@pytest.fixture
def short_run(tmp_path, output):
    return "run", helpers.study_file(tmp_path), "-o", output
