"""Generates the reference, and renews the output and pictures of the given pages, or of all."""

import sys
import tempfile
from pathlib import Path

from manual import examples, reference

if __name__ == "__main__":
    for path, text in reference.pages().items():
        path.write_text(text, "utf-8")
    for page in [Path(name).resolve() for name in sys.argv[1:]] or examples.pages():
        print(f"Running {page.relative_to(examples.ROOT)}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            examples.refresh(page, Path(folder))
