import re

import helpers
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import parallel_sch as sch
from parallel_sch.study.tables.delimited import read_table
from parallel_sch.study.text import read_text

X = np.arange(64) * 0.625
CLEAN = "".join(f"{x:.3f},{np.sin(x * np.pi / 20):.6e}\n" for x in X)
COLUMN = "".join(f"{0.1 * (-1) ** n + n / 1000:.3f}\n" for n in range(40))


def commas(text, delimiter):
    return text.replace(",", delimiter).replace(".", ",")


FORMS = {
    "tabs": lambda text: text.replace(",", "\t"),
    "semicolons": lambda text: text.replace(",", ";"),
    "spaces": lambda text: re.sub("^|,", "   ", text, flags=re.M),
    "comma and space": lambda text: text.replace(",", ", "),
    "decimal commas, semicolons": lambda text: commas(text, ";"),
    "decimal commas, tabs": lambda text: commas(text, "\t"),
    "decimal commas, spaces": lambda text: commas(text, " "),
    "decimal commas, quoted": lambda text: re.sub("(.+)", r'"\1"', commas(text, '","')),
    "fortran": lambda text: text.replace("e", "D"),
    "header": lambda text: "x (m),ξ1\n" + text,
    "title": lambda text: "2024 calibration, run 7\n\nsep=,\nx,u\n" + text,
    "parameters above": lambda text: "dt = 0.01\nstep: 0.01\n" + text,
    "pandas index": lambda text: (
        ","
        + ",".join("ab"[: text.split()[0].count(",") + 1])
        + "\n"
        + "".join(f"{n},{line}\n" for n, line in enumerate(text.split()))
    ),
    "comments": lambda text: "# 1,2\n% 3\n! 4\n" + text.replace("\n", " # note\n", 3),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n \n,\n", 5) + "\n\n",
    "trailing delimiters": lambda text: text.replace("\n", ",\n"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "typographic minus": lambda text: text.replace("-", "−"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("clean", "columns"), [(CLEAN, 2), (CLEAN, None), (COLUMN, 1)], ids=range(3)
)
def test_every_form_reads_as_the_clean_one(tmp_path, form, clean, columns):
    (tmp_path / "t.csv").write_bytes(FORMS[form](clean).encode())
    expected = np.loadtxt(clean.splitlines(), delimiter=",", ndmin=2)
    np.testing.assert_array_equal(read_table(tmp_path / "t.csv", columns).values, expected)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("title", ["", "Vitesse à 20 °C\n"])
def test_every_encoding_reads_as_the_clean_one(tmp_path, encoding, title):
    (tmp_path / "t.csv").write_bytes((title + CLEAN).encode(encoding))
    expected = np.loadtxt(CLEAN.splitlines(), delimiter=",")
    np.testing.assert_array_equal(read_table(tmp_path / "t.csv", 2).values, expected)


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    note=st.text("aé °µ²±üß€–αξΔ", max_size=12),
    rows=st.sampled_from([1, 6, 3000]),
    end=st.sampled_from(["", "\x1a"]),
)
def test_any_text_comes_back_as_it_was_saved(tmp_path_factory, encoding, note, rows, end):
    text = "0.25,1.5\n" * rows + f"# {note}\n"
    path = tmp_path_factory.mktemp("text") / "t.csv"
    path.write_bytes((text + end).encode(encoding, errors="replace"))
    assert read_text(path, 2**20) == text.encode(encoding, errors="replace").decode(encoding)


def with_line(number, text, clean=CLEAN):
    lines = clean.splitlines()
    lines[number - 1] = text
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("initial.file", with_line(5, "2.5,"), "line 5: expected 2"),
        ("initial.file", with_line(5, ",0.3"), "line 5: column 1 has no value"),
        ("initial.file", with_line(1, "0.0,NaN"), "line 1: column 2 holds 'NaN'"),
        ("initial.file", with_line(1, "0.0,oops"), "line 1: column 2 holds 'oops'"),
        ("initial.file", with_line(9, "1.0,0.3"), "line 9: x must increase"),
        ("initial.file", with_line(9, '"5,0",0.3'), "line 9: 5,0 has a comma"),
        ("initial.file", CLEAN[: len(CLEAN) // 2].rpartition("\n")[0], "must cover one period"),
        ("initial.file", CLEAN + "45,0\n", "line 65: x runs from 0 to 45"),
        ("initial.file", with_line(1, "about 0.0,0.25"), "line 1: 'about 0.0,0.25' could be"),
        ("initial.file", CLEAN.replace("\n", ",ok\n"), "line 1: column 3 holds 'ok'"),
        ("noise.file", "x,a,b\n" + CLEAN.replace("\n", ",\n"), "line 2: column 3 has no value"),
        ("initial.file", "x,u\n", "holds no rows"),
        ("noise.file", with_line(7, "3.75,1,2"), "line 7: expected 2 values, found 3"),
        ("noise.increments", with_line(1, "#N/A", COLUMN), "line 1: column 1 holds '#N/A'"),
        ("noise.increments", COLUMN.partition("\n")[2], "line 39: only 39 increments"),
        ("noise.increments", "0\n" + COLUMN, "line 1: this could be increments or"),
    ],
    ids=lambda value: value[-25:].replace("\n", " "),
)
def test_broken_tables_are_refused_with_file_and_line(tmp_path, key, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(sch.InputError, match=f"t.csv.*{re.escape(message)}"):
        helpers.study({key: tmp_path / "t.csv", "noise.realisations": 1})


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("start", [0, -20, 0.1])
@pytest.mark.parametrize("closed", [False, True])
def test_uneven_samples_give_smooth_periodic_modes(tmp_path, start, closed):
    s = np.linspace(0, 1, 201)[: None if closed else -1]
    x, k = start + 40 * s + 2 * np.sin(2 * np.pi * s), np.pi / 10
    np.savetxt(tmp_path / "xi.txt", np.column_stack([x, np.sin(k * x), np.full_like(x, 0.3)]))
    at = np.linspace(0, 40, 333)
    modes = helpers.study({"noise.file": tmp_path / "xi.txt"}).noise_modes(at)
    exact = [np.sin(k * at), k * np.cos(k * at), -k * k * np.sin(k * at)]
    np.testing.assert_allclose(modes[:, 0], exact, atol=1e-7)
    assert (modes[:, 1].T == [0.3, 0, 0]).all()


def test_a_header_can_put_x_second(tmp_path):
    np.savetxt(tmp_path / "u.txt", np.column_stack([np.ones_like(X), X]), header="u x", comments="")
    assert (helpers.study({"initial.file": tmp_path / "u.txt"}).profile.velocity(X) == 1).all()


def test_a_table_that_is_not_periodic_gets_a_warning(tmp_path):
    np.savetxt(tmp_path / "u.txt", np.column_stack([X, X]))
    with pytest.warns(sch.InputWarning, match="column 2 is far from periodic"):
        helpers.study({"initial.file": tmp_path / "u.txt"})


def test_npy_increments_hold_a_path_for_each_realisation(tmp_path):
    table = np.random.default_rng(1).normal(0, np.sqrt(0.0025), (4, 200, 1))
    np.save(tmp_path / "dW.npy", table)
    overrides = {"noise.increments": tmp_path / "dW.npy", "noise.step": 0.0025}
    coarse = helpers.study(overrides).path(2).increments(0, 40)
    np.testing.assert_allclose(coarse[:, 0], table[2, :160].reshape(40, 4).sum(axis=1))
    with pytest.raises(sch.InputError, match=r"4 paths, but noise.realisations is 5"):
        helpers.study(overrides | {"noise.realisations": 5})
    np.save(tmp_path / "dW.npy", table * 20)
    with pytest.warns(sch.InputWarning, match="times the expected variance"):
        helpers.study(overrides)
