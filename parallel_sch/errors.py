"""What the package raises and warns of when the cause lies with the user's input or machine."""

import difflib
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


class InputError(ValueError):
    """Raised for bad input or an unfit installation. The message names the cause."""


class NotFoundError(InputError, KeyError, IndexError):
    """Raised for a name or an index that a result does not have."""

    __str__ = InputError.__str__  # That of KeyError would quote the message.


class StoppedEarly(RuntimeError):
    """Raised once the work is saved, after a signal or a time limit. The same call will go on."""


class InputWarning(UserWarning):
    """Warns of input that can be run, but is probably not what was meant."""


class AccuracyWarning(UserWarning):
    """Warns that a solution shows signs of being wrong. The message names the remedy."""


def nearest_hint(word: str, known: Iterable[str]) -> str:
    """Make the end of a message about an unknown word: the likeliest meant, then all known."""
    known = list(known)
    close = difflib.get_close_matches(word, known, n=1) or [
        name for name in known if name.lower() == word.lower()
    ]
    guess = f"did you mean {close[0]}? " if close else ""
    return f"{guess}Allowed: {', '.join(known)}"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a full disk, a missing folder and the like into one message."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(f"cannot write {path}: {cause}") from None


def refuse_masked(name: str, data: Any) -> None:
    """Refuse data with a masked value, as NumPy would take whatever lies under the mask."""
    import numpy as np

    if isinstance(data, list | tuple):
        for number, part in enumerate(data):
            if not isinstance(part, int | float):
                refuse_masked(f"{name}[{number}]", part)
    elif np.ma.is_masked(data):
        place = np.argwhere(np.ma.getmaskarray(data))[0].tolist()
        where = f" at {place}" if place else ""
        raise InputError(f"{name} has a masked value{where}: fill it in")
