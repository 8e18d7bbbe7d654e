import helpers

KERNEL = """
from settings import TOLERANCE
def tolerance():
    return TOLERANCE
"""
PROGRAM = """
from engine.kernel import tolerance
from parallel_sch.jit import compiled
print(compiled(tolerance)())
"""


def test_cached_code_follows_a_constant_from_another_folder(tmp_path):
    (tmp_path / "engine").mkdir()
    (tmp_path / "engine/kernel.py").write_text(KERNEL)
    env = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for value in 1e-11, 0.5:
        (tmp_path / "settings.py").write_text(f"TOLERANCE = {value}")
        assert float(helpers.cli(program=("-c", PROGRAM), cwd=tmp_path, env=env).stdout) == value
    assert list(tmp_path.glob("cache/*/*.nbc"))
