"""Each thing that `jit/` assumes of Numba and LLVM, tried by itself.

After an upgrade of either, read a failure here before any other.
"""

import inspect
from typing import NamedTuple

import llvmlite
import numba
import numpy as np
import pytest
from numba.core import caching

from parallel_sch import jit
from parallel_sch.jit.calls import address_of, call_compiled, run_loop
from parallel_sch.jit.complex_lanes import coefficient
from parallel_sch.jit.formulas import bind, evaluate
from parallel_sch.jit.lanes import allocate, as_lanes, fma, load, store, where
from parallel_sch.jit.look_up import look_up
from parallel_sch.jit.unrolling import read, unrolled, write
from parallel_sch.jit.words import high_word

pytestmark = pytest.mark.slow

ROWS = np.arange(32.0).reshape(8, 4)
swap_and_add = unrolled(lambda z: [z[1], z[0] + z[1]])


def probe_cache():
    impl = caching.CompileResultCacheImpl
    assert caching.FunctionCache._impl_class is impl
    for owner, name, arguments in [
        (impl, "reduce", 2),
        (impl, "rebuild", 3),
        (caching.FunctionCache, "load_overload", 3),
        (caching.FunctionCache, "save_overload", 3),
        (caching.FunctionCache, "flush", 1),
        *((locator, "__init__", 3) for locator in impl._locator_classes),
        *((locator, "ensure_cache_path", 1) for locator in impl._locator_classes),
        *((locator, "get_cache_path", 1) for locator in impl._locator_classes),
    ]:
        assert len(inspect.signature(getattr(owner, name)).parameters) == arguments, name
    assert isinstance(numba.njit(lambda: 1)._cache, caching.NullCache)


def probe_init():
    triple, _, *features = jit.processor().split(",")
    assert triple == llvmlite.binding.get_process_triple()
    assert all(feature[0] in "+-" for feature in filter(None, features))
    twice = jit.inner(lambda a: 2 * a)
    thrice = jit.subroutine(lambda a: 3 * a)
    assert numba.njit(lambda a: twice(thrice(a)))(1.5) == 9


def probe_lanes():
    def kernel(rows):
        a, b = load(rows, 0), load(rows, 1)
        store(rows, 2, where(a > 1.5, fma(a, b, 1.0), -b / 2))

    rows = as_lanes(ROWS)
    numba.njit(kernel)(rows)
    assert rows["lanes"][2].tolist() == [-2, -2.5, 13, 22]


def probe_unrolling():
    def kernel(rows):
        write(rows, 2, 1, swap_and_add(read(2, rows, 0, 1, rows)))

    rows = as_lanes(ROWS)
    numba.njit(kernel)(rows)
    np.testing.assert_array_equal(rows["lanes"][4:], [*ROWS[2:4], *(ROWS[:2] + ROWS[2:4])])


def probe_look_up():
    def kernel(table, index, found):
        columns = look_up(table, 8, 0, coefficient(index, 0)[0])
        for n in range(4):
            store(found, n, columns[n])

    found = allocate(4, 4, np.float64)
    numba.njit(kernel)(as_lanes(ROWS), as_lanes(np.array([[5.0, 0, 9, 2]] * 2)), found)
    np.testing.assert_array_equal(found["lanes"].T, ROWS[[5, 0, 1, 2]])


def probe_words():
    a, b = 2**64 - 3, 2**63 + 12345
    assert numba.njit(lambda a, b: high_word(a, b))(np.uint64(a), np.uint64(b)) == a * b >> 64


def probe_calls():
    @numba.njit
    def add_one(values):
        values[0] += 1

    values = np.zeros(1)
    add_one(values)
    numba.njit(lambda at, values: call_compiled(at, (values,)))(address_of(add_one), values)
    assert values[0] == 2

    rows = ROWS.copy()
    loop = bind(lambda a, b: [a * b], {"a": ROWS[::2], "b": ROWS[:1]}, [rows[:4]])
    numba.njit(lambda loop: run_loop(loop))(loop)
    np.testing.assert_array_equal(rows, [*ROWS[::2] * ROWS[0], *ROWS[4:]])


def probe_formulas():
    found = evaluate(lambda a: [np.exp(a), np.arctan(a)], a=ROWS)
    np.testing.assert_allclose(found, [np.exp(ROWS), np.arctan(ROWS)], rtol=1e-15)


class Setting(NamedTuple):
    size: float
    is_on: jit.Flag


def probe_pipelines():
    """The branch that a Flag rules out is never compiled, so it need make no sense."""

    def kernel(setting):
        return setting.size.nonsense if setting.is_on else setting.size

    assert jit.compiled(kernel)(Setting(2.0, jit.flag(False))) == 2


def probe_references():
    size_of = jit.inner(lambda setting: setting.size)
    twice = jit.subroutine(lambda setting: 2 * size_of(setting))
    both = jit.inner(lambda setting: twice(setting) + size_of(setting))
    assert numba.njit(lambda setting: both(setting))(Setting(2.0, ())) == 6
    assert all("Reference" in str(signature) for signature in size_of.signatures)


PROBES = {
    "__init__.py": probe_init,
    "cache.py": probe_cache,
    "calls.py": probe_calls,
    "formulas.py": probe_formulas,
    "lanes.py": probe_lanes,
    "look_up.py": probe_look_up,
    "pipelines.py": probe_pipelines,
    "references.py": probe_references,
    "unrolling.py": probe_unrolling,
    "words.py": probe_words,
}


@pytest.mark.parametrize("file", PROBES)
def test_numba_still_does_what_a_file_relies_on(file):
    try:
        PROBES[file]()
    except Exception as error:
        raise AssertionError(
            f"Numba {numba.__version__} with llvmlite {llvmlite.__version__} has changed something "
            f"that parallel_sch/jit/{file} relies on. Mend that file, or install an earlier Numba."
        ) from error
