"""Names and formulas that would mean something else to Matplotlib, a shell or a spreadsheet."""

import csv
import io
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import helpers
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import parallel_sch as sch
from parallel_sch.analysis.plots import style
from parallel_sch.cli import quoting

pytestmark = pytest.mark.slow

AWKWARD = "a1 _$\\{}^%#&'\"`()[]*?!;<>|~=+-@.,é"
names = st.text(AWKWARD, min_size=1, max_size=12).filter(lambda name: name not in (".", ".."))


@settings(max_examples=25)
@given(names)
def test_a_figure_shows_any_label_as_it_is(name):
    figure, ((panel,),) = style.panels(1, 1)
    panel.plot([0, 1], label=name)
    panel.plot([1, 0])
    style.legend_below(figure)
    style.add_note(figure, f"<{name}>")
    figure.draw_without_rendering()
    (label,) = figure.legends[0].get_texts()
    assert (label.get_text(), label.get_parse_math()) == (name, False)
    assert figure.get_suptitle() == f"<{name}>"


def test_files_with_awkward_names_are_drawn_together(tmp_path, small):
    files = ["a_$i_$j.h5", "run$1$.h5", "_old.h5", os.fsdecode(b"caf\xe9.h5")]
    for name in files:
        shutil.copy(small.path, tmp_path / name)
    helpers.cli("plot", *files, "-o", "figures", "--format", "svg", "--movie", cwd=tmp_path)
    drawn = (tmp_path / "figures/events.svg").read_text()
    for label in *files[:3], r"caf\udce9.h5":
        assert f"<!-- {label} -->" in drawn


@settings(max_examples=50)
@given(names)
def test_a_command_that_we_advise_names_the_same_file_when_pasted(name):
    script = f'parallel-sch() {{ printf "%s\\0" "$@"; }}; {quoting.command("report", Path(name))}'
    verb, word, _ = subprocess.check_output(["bash", "-c", script], text=True).split("\0")
    assert (verb, Path(word)) == ("report", Path(name))
    assert not word.startswith(("-", "~"))


def test_the_advice_of_merge_can_be_pasted(tmp_path):
    study = helpers.study({"noise.strengths": 0.1})
    sch.run(study, tmp_path / "part.h5", shard=(0, 2))
    merged = helpers.cli("merge", "part.h5", "-o", "cost$5 (1).h5", cwd=tmp_path, expect=75)
    advice = merged.stderr.splitlines()[-1].removeprefix("To compute them: ")
    helpers.cli(advice, python="bash", program=["-c"], cwd=tmp_path)
    assert sch.open_results(tmp_path / "cost$5 (1).h5").finished


@given(names)
def test_no_file_name_in_a_table_is_a_formula_to_a_spreadsheet(name):
    cell = quoting.csv_cell(Path(name))
    assert Path(cell) == Path(name)
    assert cell.lstrip()[:1] not in list("=+-@")


@given(st.sampled_from(["-", "+", " -", "", "--"]), st.sampled_from(["m", "0.5*m - u", "u^2"]))
def test_a_formula_in_a_table_is_text_and_means_the_same(sign, rest):
    def value(text):
        return helpers.study({"equation.forcing": text}).forcing(m=2.0, u=3.0)

    cell = quoting.csv_cell(sign + rest)
    assert cell.lstrip()[0] not in "=+-@"
    assert value(cell) == value(sign + rest)


def test_the_table_of_a_sweep_keeps_numbers_and_brackets_formulas(tmp_path):
    small = {"solver.engine": "fourier", "noise.strengths": 0, "noise.realisations": 1}
    sweeps = "--sweep", 'equation.forcing=["-0.5*m", "-u_x"]', "--sweep", "parameters.c=[-1, 1]"
    small |= {"parameters.c": 0, "initial.u": "c + sech(wrap(x))", "domain.cells": 32}
    helpers.cli("run", helpers.study_file(tmp_path, small), *sweeps, "-o", "=out", cwd=tmp_path)
    table = helpers.cli("report", "=out", "--csv", cwd=tmp_path).stdout
    rows = list(csv.DictReader(io.StringIO(table)))
    assert {row["equation.forcing"] for row in rows} == {"(-0.5*m)", "(-u_x)"}
    assert {float(row["parameters.c"]) for row in rows} == {-1, 1}
    assert all((tmp_path / row["file"]).exists() and row["file"][0] in "./" for row in rows)


@settings(max_examples=15)
@given(names, names)
def test_an_array_merges_only_its_own_shards(name, ending):
    assume(not name.endswith(".h5"))
    with tempfile.TemporaryDirectory() as text:
        folder = Path(text)
        (program := folder / "bin/parallel-sch").parent.mkdir()
        functions = helpers.ROOT / "parallel_sch/runtime/slurm.sh"
        program.write_text(
            f'#!/bin/sh\ncase $1 in slurm-functions) cat "{functions}";;\n'
            'merge) printf "%s\\0" "$@";; esac\n'
        )
        program.chmod(0o755)
        own = [f"{name}.{shard}-of-3.h5" for shard in (0, 2)]
        for file in *own, f"{name}.{ending}.1-of-3.h5", f"{name}{ending}.1-of-3.h5":
            (folder / file).touch()
        arguments = "--as", "merge", 3, folder, "pmi2", "steep", f"{name}.h5"
        template = [helpers.ROOT / "jobs/array.sbatch"]
        words = helpers.cli(*arguments, python="bash", program=template, cwd=folder).stdout
    _, *inputs, _, output, _, _ = words.split("\0")
    assert list(map(Path, [*inputs, output])) == list(map(Path, [*own, f"{name}.h5"]))
    assert not any(word.startswith("-") for word in inputs)


def test_a_parameter_and_an_event_cannot_share_a_name_in_the_file():
    clash = {"parameters.a_time": {"uniform": [1, 2]}, "initial.u": "a_time * sech(wrap(x))"}
    with pytest.raises(sch.InputError, match=r"events\.parameter_a and parameters\.a_time"):
        helpers.study(clash | {"diagnostics.events": {"parameter_a": "mass > 1"}})
