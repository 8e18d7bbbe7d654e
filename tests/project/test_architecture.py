"""The source keeps to what docs/architecture.md says of it."""

import ast
import collections
import graphlib
import re

import helpers
import pytest

from parallel_sch.engines.catalogue import ENGINES

PACKAGE = helpers.ROOT / "parallel_sch"
PAGE = (helpers.ROOT / "docs/architecture.md").read_text()
TREES = {path: ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py")}


def imports_of(tree):
    """List the dotted name of all that a file imports, in whichever way."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "an import is relative"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def layers_used(tree):
    """Name the packages that a file imports. `import parallel_sch` may reach any but `cli`."""
    names = (name.split(".") for name in imports_of(tree))
    return {name[1] if name[1:] else "experiments" for name in names if name[0] == "parallel_sch"}


@pytest.mark.parametrize(
    "line",
    [
        "from parallel_sch import trust",
        "from parallel_sch.trust import Sign",
        "import parallel_sch.trust.advice as advice",
        "def later():\n    from parallel_sch import trust",
    ],
)
def test_every_form_of_import_is_seen(line):
    assert layers_used(ast.parse(line)) == {"trust"}


def test_imports_run_one_way():
    table = PAGE.partition("## The packages")[2].partition("\n## ")[0]
    shared = ["errors", "wording", "notebook"]
    layers = [*shared, *re.findall(r"^\| `(\w+)` \|", table, re.M)]
    assert set(layers[len(shared) :]) == {
        path.parent.name for path in PACKAGE.glob("*/__init__.py")
    }
    unaware = {("simulation", "runtime")}
    unaware |= {("analysis", "engines"), ("analysis", "simulation"), ("analysis", "ensemble")}
    for path in PACKAGE.glob("*/**/*.py"):
        layer = path.relative_to(PACKAGE).parts[0]
        for used in layers_used(TREES[path]):
            assert layers.index(used) <= layers.index(layer), f"{path} imports {used}"
            assert (layer, used) not in unaware, f"{path} imports {used}"


def test_no_files_of_a_study_import_each_other_in_a_circle():
    paths = [path for path in (PACKAGE / "study").rglob("*.py") if path.stem != "__init__"]
    modules = {
        ".".join(path.relative_to(helpers.ROOT).with_suffix("").parts): path for path in paths
    }
    uses = {}
    for module, path in modules.items():
        names = set(imports_of(TREES[path]))
        uses[module] = modules.keys() & (names | {name.rpartition(".")[0] for name in names})
    order = list(graphlib.TopologicalSorter(uses).static_order())
    assert order.index("parallel_sch.study.driving") < order.index("parallel_sch.study.study")


def test_only_jit_imports_numba_or_llvm():
    for path, tree in TREES.items():
        if {name.split(".")[0] for name in imports_of(tree)} & {"numba", "llvmlite"}:
            assert path.parent == PACKAGE / "jit", path


def test_no_folder_is_crowded_and_each_says_where_to_begin():
    for top in "parallel_sch", "tests", "tools":
        counts = collections.Counter(path.parent for path in (helpers.ROOT / top).rglob("*.py"))
        assert {folder: count for folder, count in counts.items() if count > 15} == {}
    for path in PACKAGE.rglob("__init__.py"):
        assert re.search(r"Begin\s(with|here)", ast.get_docstring(TREES[path])), path


def test_no_two_types_have_one_name():
    nodes = (node for tree in TREES.values() for node in tree.body)
    names = collections.Counter(n.name.lstrip("_") for n in nodes if isinstance(n, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


FRAGMENT = re.compile(
    r"(Of|For|From|In|With|Without|At|By|On|Under|Once|If|As|Also|Shaped|The same|Its?|Those|That"
    r"|This|They|Their|None|NaN|Returns)\b"
)


def test_no_docstring_opens_in_mid_sentence():
    for path, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Expr) and isinstance(getattr(node.value, "value", None), str):
                assert not FRAGMENT.match(node.value.value), f"{path}, line {node.lineno}"


def test_the_layers_of_an_estimate_import_one_way():
    layers = ["methods", "question", "levels", "workers", "planning", "storage"]
    layers += ["coordinator", "driver", "__init__"]
    folder = PACKAGE / "estimation"
    for path in folder.rglob("*.py"):
        layer = path.relative_to(folder).parts[0].removesuffix(".py")
        for name in imports_of(TREES[path]):
            package, *inside = name.split(".")
            if package == "parallel_sch" and inside[:1] == ["estimation"]:
                assert layers.index(inside[1]) <= layers.index(layer), f"{path} imports {name}"
            elif package == "parallel_sch" and layer == "methods":
                assert inside[:3] == ["model", "noise", "brownian"], (
                    f"{path} knows of waves by {name}"
                )


def test_only_the_catalogue_compares_families_of_engines():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "engines/catalogue.py"}:
        assert not re.search(r"\b(ELEMENTS|SPECTRAL|PEAKONS)\b", path.read_text()), path


def engines_compared(tree):
    """List the engines whose names a file tests a value against."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare | ast.MatchValue):
            constants = (part.value for part in ast.walk(node) if isinstance(part, ast.Constant))
            yield from ENGINES.keys() & set(constants)


def test_outside_the_engines_none_is_known_by_its_name():
    """The exception is `Study.on_particles`, which a release offered. Format 1 goes by it too."""
    found = [
        (path.relative_to(PACKAGE).as_posix(), name)
        for path, tree in TREES.items()
        if PACKAGE / "engines" not in path.parents
        for name in engines_compared(tree)
    ]
    assert found == [("study/study.py", "particles")]
    users = {path for path in TREES if "on_particles" in path.read_text()}
    assert {path.stem for path in users} == {"study", "format1"}


@pytest.mark.parametrize("engine", ENGINES)
def test_a_study_agrees_with_the_catalogue_on_which_engines_have_a_grid(engine):
    study = helpers.study({"solver.engine": engine, "time.snapshot_points": 77})
    assert len(study.grid(40)) == (40 if ENGINES[engine].method.has_grid else 77)


def test_every_file_that_the_page_and_its_picture_name_exists():
    picture = (helpers.ROOT / "docs/figures/run.svg").read_text()
    folders = PACKAGE, helpers.ROOT / "tests", helpers.ROOT / "tools"
    files = [path.as_posix() for folder in folders for path in folder.rglob("*.py")]
    named = re.findall(r"[\w/]+\.py\b", PAGE + picture)
    assert len(named) > 50
    assert [name for name in named if not any(f.endswith(f"/{name}") for f in files)] == []


METHODS = PAGE.partition("## Where each method is")[2].partition("\n## ")[0]


@pytest.mark.parametrize(("names", "file"), re.findall(r"\| (.+) \| `(.+\.py)` \|", METHODS))
def test_each_method_is_found_by_its_published_name(names, file):
    source = " ".join((PACKAGE / file).read_text().lower().split())
    assert [name for name in names.lower().split("; ") if name not in source] == []
