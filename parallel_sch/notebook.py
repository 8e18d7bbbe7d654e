"""How the package's objects behave in a notebook: what they show, and what completes."""

from collections.abc import Iterable
from typing import Any, ClassVar, NoReturn, TypeVar

from parallel_sch.errors import NotFoundError, nearest_hint

Value = TypeVar("Value")


class Documented:
    """An object whose `dir` lists only its supported names. The manual describes just those."""

    _supported: ClassVar[str]

    def __dir__(self) -> Iterable[str]:
        return self._supported.split()


class Reported(Documented):
    """An object that a notebook shows as its report."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        from parallel_sch.presentation.reporting import shown  # The only import that runs upwards.

        return {"text/plain": shown(self)}


class PlainText(str):
    """A string that a notebook shows as it would be printed."""

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(self)


class ByName(dict[str, Value]):
    """A dictionary that says what it has, when it is asked for something else."""

    def __missing__(self, name: str) -> NoReturn:
        hint = nearest_hint(str(name), self) if self else "there are none"
        raise NotFoundError(f"nothing here is named {name!r}; {hint}")
