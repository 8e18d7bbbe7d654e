"""Runs the examples in a page of the manual, in order and in one folder, as a reader would.

An example is a block of `sh` or `python`, and a block of `text` straight after it is its output. A
comment on the line before an example changes how it is treated:

    <!-- not run: REASON -->    It is left out.
    <!-- exit: 75 -->           It must end with that code.
    <!-- varies: REASON -->     Its output is not compared, as it depends on the machine.

A page with <!-- needs: firedrake --> runs in that environment. A picture at figures/PAGE/NAME is a
copy of the file figures/NAME that the page's examples make.
"""

import math
import os
import re
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from PIL import Image, ImageOps

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"

_EXAMPLE = re.compile(
    r"^(?:<!-- (?P<note>not run|exit|varies): (?P<detail>[^\n]*) -->\n)?"
    r"```(?P<language>sh|python)\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<output>.*?)^```\n)?",
    re.DOTALL | re.MULTILINE,
)
_PROGRESS = re.compile(r"^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d .*\n", re.MULTILINE)
_DURATION = re.compile(r"\d+ core-seconds?|\d+:\d\d:\d\d")
_NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)")
_LAST_DIGITS = 0.02  # Another processor may round the last of two printed digits otherwise.
_ROUND_OFF = 1e-9
_PICTURE_SCALE = 0.55  # Figures are saved for print, at twice the size that a screen needs.
_PATIENCE = 1800  # seconds after which an example is taken to hang


@dataclass(frozen=True)
class Example:
    language: str
    code: str
    output: str
    """What the page says that the example prints."""
    output_span: tuple[int, int]
    """Where the block of output is in the page, or where it would go."""
    exit_code: int
    varies: bool


def pages() -> list[Path]:
    """List the pages that have an example to run."""
    return [page for page in [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))] if read(page)]


def needs_firedrake(page: Path) -> bool:
    return "<!-- needs: firedrake -->" in page.read_text("utf-8")


def read(page: Path) -> list[Example]:
    return [
        Example(
            language=match["language"],
            code=match["code"],
            output=match["output"] or "",
            output_span=(match.end("code") + len("```\n"), match.end()),
            exit_code=int(match["detail"]) if match["note"] == "exit" else 0,
            varies=match["note"] == "varies",
        )
        for match in _EXAMPLE.finditer(page.read_text("utf-8"))
        if match["note"] != "not run"
    ]


def run(page: Path, folder: Path) -> Iterator[tuple[Example, str]]:
    """Run a page. Gives each example with what it prints, less the lines of progress."""
    scripts = ROOT / (".venv-firedrake" if needs_firedrake(page) else ".venv") / "bin"
    path = f"{scripts}{os.pathsep}{os.environ['PATH']}"
    (folder / "examples").symlink_to(ROOT / "examples")  # as at the top of a clone
    for example in read(page):
        program = ["bash", "-e", "-c"] if example.language == "sh" else ["python", "-c"]
        done = subprocess.run(
            [*program, example.code],
            cwd=folder,
            env=os.environ | {"PATH": path, "PYTHONUNBUFFERED": "1"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            timeout=_PATIENCE,
        )
        if done.returncode != example.exit_code:
            raise RuntimeError(f"{example.code}ended with {done.returncode}:\n{done.stdout}")
        printed = _PROGRESS.sub("", done.stdout)
        yield example, printed.replace(f"{folder}/", "").replace(f"{ROOT}/", "")


def agree(shown: str, printed: str) -> bool:
    """Whether two outputs have the same words, and numbers that differ only by rounding."""
    ours, theirs = _words_and_numbers(shown), _words_and_numbers(printed)
    if ours[::2] != theirs[::2]:
        return False
    return all(
        math.isclose(float(a), float(b), rel_tol=_LAST_DIGITS, abs_tol=_ROUND_OFF)
        for a, b in zip(ours[1::2], theirs[1::2], strict=True)
    )


def _words_and_numbers(output: str) -> list[str]:
    """List an output's words and numbers in turn, without the durations or the layout."""
    return _NUMBER.split(" ".join(_DURATION.sub("", output).split()))


def pictures(page: Path) -> dict[Path, Path]:
    """Pair each picture that the page's examples make with its copy in the manual."""
    copies = DOCS / "figures" / page.stem
    links = re.findall(r"!\[[^]]*\]\(([^)]+)\)", page.read_text("utf-8"))
    shown = [(page.parent / link).resolve() for link in links]
    own = [path for path in shown if path.is_relative_to(copies)]
    return {path: "figures" / path.relative_to(copies) for path in own}


def refresh(page: Path, folder: Path) -> None:
    text = page.read_text("utf-8")
    for example, printed in reversed(list(run(page, folder))):
        start, end = example.output_span
        text = text[:start] + (f"\n```text\n{printed}```\n" if printed else "") + text[end:]
    page.write_text(text, "utf-8")

    for copy, original in pictures(page).items():
        copy.parent.mkdir(parents=True, exist_ok=True)
        if copy.suffix == ".gif":
            copy.write_bytes((folder / original).read_bytes())
            continue
        with Image.open(folder / original) as picture:
            smaller = ImageOps.scale(picture.convert("RGB"), _PICTURE_SCALE)
        smaller.quantize().save(copy, optimize=True)
