"""A table reads back the same, whichever program wrote it."""

import zipfile

import helpers
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import parallel_sch as sch

X = np.arange(16) * 2.5
WAVE = np.column_stack([X, 0.3 + np.cos(np.pi * X / 20)])


def frame(values, names):
    return pd.DataFrame(values, columns=names)


def text(rows, delimiter=",", number="{:.17g}".format):
    cells = ([cell if isinstance(cell, str) else number(cell) for cell in row] for row in rows)
    return "".join(delimiter.join(row) + "\n" for row in cells)


def quoted(names):
    return [f'"{name}"' for name in names]


def with_row_names(values):
    return [[f'"{n}"', *row] for n, row in enumerate(values, 1)]


def mathematica(value):
    return f"{value:.16e}".replace("e", "*^").replace("^+", "^")


def braces(values):
    return "{" + ",\n ".join("{" + ", ".join(map(mathematica, row)) + "}" for row in values) + "}"


TEXTS = {
    "R write.csv": lambda v, names: text([quoted(["", *names]), *with_row_names(v)]),
    "R write.csv2": lambda v, names: text(
        [quoted(["", *names]), *with_row_names(v)], ";", lambda x: f"{x:.17g}".replace(".", ",")
    ),
    "R write.table": lambda v, names: text([quoted(names), *with_row_names(v)], " "),
    "pandas": lambda v, names: frame(v, names).to_csv(),
    "pandas, tabs": lambda v, names: frame(v, names).to_csv(sep="\t"),
    "pandas, named index": lambda v, names: frame(v, names).rename_axis("sample").to_csv(),
    "pandas, no index": lambda v, names: frame(v, names).to_csv(index=False),
    "pandas, no names": lambda v, _: pd.DataFrame(v).to_csv(),
    "pandas, saved twice": lambda v, names: frame(v, names).reset_index().to_csv(),
    "NumPy": lambda v, names: f"# {' '.join(names)}\n" + text(v, " ", "{:.18e}".format),
    "MATLAB rows": lambda v, _: text(v.T, number="{:.16e}".format),
    "labelled rows": lambda v, names: frame(v, names).T.to_csv(),
    "Mathematica table": lambda v, _: text(v, "\t", mathematica),
    "Mathematica list": lambda v, _: braces(v),
}
OBJECTS = {
    "array": lambda v, _: v,
    "lists": lambda v, _: v.tolist(),
    "tuple of vectors": lambda v, _: tuple(v.T),
    "dictionary": lambda v, names: dict(zip(names, v.T, strict=True)),
    "data frame": frame,
    "indexed frame": lambda v, names: frame(v, names).set_index(names[0]),
    "records": lambda v, names: frame(v, names).to_records(index=False),
    "dataset": lambda v, names: frame(v, names).set_index(names[0]).to_xarray(),
}
BINARIES = {
    "t.npy": lambda path, v, _: np.save(path, v),
    "t.npz": lambda path, v, names: np.savez(path, **dict(zip(names, v.T, strict=True))),
    "t.mat": lambda path, v, names: scipy.io.savemat(path, dict(zip(names, v.T, strict=True))),
    "matrix.mat": lambda path, v, _: scipy.io.savemat(path, {"table": v}),
}


def source(folder, form, values, names):
    if form in OBJECTS:
        return OBJECTS[form](values, names)
    path = folder / (form if form in BINARIES else "t.txt")
    if form in BINARIES:
        BINARIES[form](path, values, names)
    else:
        path.write_text(TEXTS[form](values, names))
    return path


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*far from periodic")
@pytest.mark.parametrize("form", TEXTS | OBJECTS | BINARIES)
@settings(max_examples=12)
@given(st.integers(8, 50), st.integers(1, 7), st.sampled_from([0, -20, 0.37]), st.integers(0, 99))
def test_samples_read_back_the_same(tmp_path_factory, form, points, modes, start, seed):
    x = start + np.arange(points) * 40 / points
    values = np.column_stack([x, np.random.default_rng(seed).normal(size=(points, modes))])
    key, names = ("noise.file", "xabcdefg"[: modes + 1]) if modes > 1 else ("initial.file", "xu")
    given_as = source(tmp_path_factory.getbasetemp(), form, values, list(names))
    np.testing.assert_array_equal(helpers.study({key: given_as}).tables[key], values)


@pytest.mark.parametrize(
    "form", [f for f in TEXTS | OBJECTS | BINARIES if f not in ("indexed frame", "dataset")]
)
@pytest.mark.parametrize("modes", [1, 3])
def test_increments_read_back_the_same(tmp_path, form, modes):
    values = np.random.default_rng(modes).normal(0, 0.1, (40, modes))
    given_as = source(tmp_path, form, values, list("abc"[:modes]))
    overrides = {"noise.basis": [1] * modes, "noise.realisations": 1, "noise.increments": given_as}
    np.testing.assert_array_equal(helpers.study(overrides).path(0).increments(0, 40), values)


@pytest.mark.slow
@pytest.mark.parametrize(
    "header", ["x,m", "X (m),Momentum (m/s)", "# x m", "% columns: x, m", '"x","m0"']
)
def test_a_column_headed_m_is_momentum(tmp_path, header):
    (tmp_path / "m.csv").write_text(f"{header}\n{text(WAVE)}")
    study = helpers.study({"initial.file": tmp_path / "m.csv"})
    u = 0.3 + np.cos(np.pi * X / 20) / (1 + (np.pi / 20) ** 2)
    np.testing.assert_allclose(study.profile.velocity(X), u, atol=1e-6)
    stored = sch.load_study(sch.run(study, tmp_path / "r.h5", shard=(99, 100)).path)
    np.testing.assert_array_equal(stored.profile.velocity(X), study.profile.velocity(X))
    as_velocity = sch.load_study(study, {"initial.file": WAVE})
    np.testing.assert_allclose(as_velocity.profile.velocity(X), WAVE[:, 1])


def test_arrays_may_stand_for_formulas():
    series = pd.Series(WAVE[:, 1], pd.Index(X, name="x"))
    modes = xr.DataArray([WAVE[:, 1]] * 2, {"x": X}, ("mode", "x"))
    study = helpers.study({"initial.m": series, "noise.basis": modes})
    assert study.initial.holds == "m"
    np.testing.assert_allclose(study.noise_modes(X)[0], modes)


def test_the_column_headed_u_is_chosen_from_several():
    table = {"m": X * 0 + 9, "x": X, "u": WAVE[:, 1], "error": X * 0}
    np.testing.assert_array_equal(
        helpers.study({"initial.file": table}).tables["initial.file"], WAVE
    )


def test_0_1_is_a_header_or_a_point_as_the_rest_decides(tmp_path):
    path, cosine = tmp_path / "t.csv", np.column_stack([X, np.cos(np.pi * X / 20)])
    for contents in text(cosine), "0,1\n" + text(cosine):
        path.write_text(contents)
        np.testing.assert_array_equal(
            helpers.study({"noise.file": path}).tables["noise.file"], cosine
        )
    path.write_text("0,1\n" + text(cosine * [1, 0.01] + [2.5, 0]))
    with pytest.raises(sch.InputError, match="line 1: this could be data or"):
        helpers.study({"noise.file": path})


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"initial.u": WAVE[:, 1]}, "must hold x beside the values"),
        ({"initial.u": frame(WAVE, ["x", "m"])}, "is headed m, but is given as u"),
        ({"initial.file": np.column_stack([WAVE, WAVE[:, 1]])}, "2 columns beside x"),
        ({"initial.file": WAVE * [1, np.nan]}, "not finite"),
        ({"initial.file": pd.DataFrame({"x": X})}, "only x and the numbers"),
        ({"initial.u": pd.Series(np.ones(40))}, "no column headed x"),
        ({"initial.file": WAVE * 1j}, "real numbers"),
        ({"initial.file": {"x": X, "u": X[1:]}}, "vectors of one length"),
        ({"noise.file": [np.arange(40), np.arange(40) + 0.5, np.ones(40)]}, "could be x or the"),
        ({"noise.increments": [np.arange(40), np.ones(40)], "noise.basis": [1] * 3}, "modes"),
    ],
)
def test_what_is_ambiguous_is_refused(overrides, message):
    with pytest.raises(sch.InputError, match=message):
        helpers.study(overrides)


def test_a_workbook_is_named_with_the_way_to_export_it(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w") as workbook:
        workbook.writestr("xl/workbook.xml", "<workbook/>")
    with pytest.raises(sch.InputError, match=r"\.xlsx.*save the sheet as CSV"):
        helpers.study({"initial.file": tmp_path / "t.xlsx"})
