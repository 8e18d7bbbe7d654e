"""What drives an engine through a step: the terms' modes, and an increment for each."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from parallel_sch.errors import InputError
from parallel_sch.model.curves import Curve
from parallel_sch.model.noise.areas import AreaTerms, two_pieces
from parallel_sch.model.noise.brackets import NO_BRACKETS, RULES, lie_brackets
from parallel_sch.model.noise.brownian import over_steps
from parallel_sch.model.terms import Driver, Term, by_kind
from parallel_sch.study import limits
from parallel_sch.study.clock import Clock
from parallel_sch.study.keys.schema import Noise
from parallel_sch.wording import changed

_LEAST_SMOOTHNESS = 3  # of a whole Matérn field. A bracket has one derivative fewer than a mode.
# A given path is judged by so many increments, and its size is then known to within this margin.
_FEWEST_JUDGED = 16
_MARGIN = 2
_PATHS_JUDGED = 4


class Driving:
    """The modes and increments of an engine's steps.

    A step is one straight piece, or two with `noise.areas`.
    """

    def __init__(
        self,
        noise: Noise,
        clock: Clock,
        terms: Sequence[Term],
        basis: dict[str, Curve],
        length: float,
        given: np.ndarray | None,
        only_shifts: bool,
    ) -> None:
        """Take the parts of a study. `given` is its table of `noise.increments`, if any."""
        self._noise = noise
        self._step = clock.step
        self._piece = clock.piece
        self._substeps = clock.substeps
        self._parts = [term for term in terms if term.driver is Driver.PATH]
        self._basis = basis
        self._length = length
        self._given = given
        self._only_shifts = only_shifts
        if noise.areas and clock.substeps == 1:
            change = {"noise.step": clock.step / 2} if given is None else {"noise.areas": False}
            raise InputError(
                "noise.areas come from the path inside each step, so noise.step must be under "
                f"time.step; both are {clock.step:g}. Use {changed(change)}"
            )
        brackets, self._areas = self._brackets() if noise.areas else ([], NO_BRACKETS.terms)
        steady = [term for term in terms if term.driver is Driver.TIME]
        self.terms = [*self._parts, *brackets, *steady]
        """The parts of the noise, then their Lie brackets, and then the terms in dt."""
        self.modes = [mode for term in self.terms for mode in term.modes]
        self.kinds = by_kind(self.terms)
        self.drawn = len(basis) + sum(len(term.modes) for term in brackets)
        """The number of modes whose increments follow from the path."""
        self.is_bracket = self.of_modes([term.driver is Driver.AREAS for term in self.terms])

    def of_modes(self, values: Sequence[object]) -> np.ndarray:
        """Repeat a value for each term, so that each of its modes has it."""
        return np.repeat(np.array(values), [len(term.modes) for term in self.terms], axis=0)

    @functools.cached_property
    def path_size(self) -> float:
        """The size of a step's ΔW, against that of Brownian motion. A given path may have less."""
        return self._against_brownian(self._substeps, differences=0)

    @functools.cached_property
    def roughness_of_steps(self) -> float:
        """The change in ΔW from step to step, against that of Brownian motion.

        It tells what a step hides.
        """
        return self._against_brownian(self._substeps, differences=1)

    @functools.cached_property
    def roughness_of_noise_steps(self) -> float:
        """The change in ΔW from one `noise.step` to the next, against that of Brownian motion."""
        return self._against_brownian(1, differences=1)

    def _against_brownian(self, substeps: int, differences: int) -> float:
        given = self._given
        if given is None or given.shape[1] < _FEWEST_JUDGED * substeps:
            return 1.0
        changes = np.diff(over_steps(given[:_PATHS_JUDGED], substeps), differences, axis=1)
        variance = 2**differences * substeps * self._step / self._substeps
        roughest = np.mean(np.square(changes, dtype=float), axis=1).max()
        return min(1.0, _MARGIN * float(np.sqrt(roughest / variance)))

    def increments(self, fine: np.ndarray) -> np.ndarray:
        """Find the drawn modes' increments at strength 1, shaped (member, step, piece, mode).

        `fine` are the increments over `noise.step` of whole steps, shaped (member, fine, mode).
        """
        if self._noise.areas:
            return two_pieces(fine, self._substeps, self._areas, self.drawn - len(self._basis))
        return over_steps(fine, self._substeps)[:, :, None]

    def for_engine(self, coefficients: Mapping[str, np.ndarray], drawn: np.ndarray) -> np.ndarray:
        """Make the increments of all the modes, shaped (member, piece, mode).

        `drawn` are from `increments`, and `coefficients` have each member's factors by their names.
        """
        drawn = drawn.reshape(len(drawn), -1, self.drawn)
        increments = np.empty((*drawn.shape[:2], len(self.modes)))
        stop = 0
        for term in self.terms:
            start, stop = stop, stop + len(term.modes)
            own = self._piece if term.driver is Driver.TIME else drawn[..., start:stop]
            factor = math.prod(coefficients[name] for name in term.factors)
            np.multiply(np.reshape(factor, (-1, 1, 1)), own, out=increments[..., start:stop])
        return increments

    @functools.cached_property
    def gains_from_areas(self) -> bool:
        """Whether the study's noise could take `noise.areas`, whatever its engine."""
        try:
            self._brackets()
        except InputError:
            return False
        return any(self._noise.strengths)

    def _brackets(self) -> tuple[list[Term], AreaTerms]:
        """Make a term for the brackets of each two parts, and say how the areas drive them."""
        if reason := self._why_no_areas():
            raise InputError(reason)
        ends = np.cumsum([0, *(len(part.modes) for part in self._parts)])
        places = itertools.starmap(range, itertools.pairwise(ends))
        pairs = itertools.combinations_with_replacement(zip(self._parts, places, strict=True), 2)
        terms: list[Term] = []
        areas = [NO_BRACKETS.terms]
        for (first, firsts), (second, seconds) in pairs:
            rule = RULES[first.kind, second.kind]
            basis, own = lie_brackets(self._basis, firsts, seconds, rule, self._length)
            if basis:
                before = sum(len(term.modes) for term in terms)
                areas.append(own._replace(target=own.target + before))
                factors = first.factors + second.factors
                terms.append(Term(rule.kind, basis, factors, Driver.AREAS, is_uniform=False))
        return terms, AreaTerms(*map(np.concatenate, zip(*areas, strict=True)))

    def _why_no_areas(self) -> str | None:
        parts = list(zip(self._noise.parts_by_key.items(), self._parts, strict=True))
        for (key, part), term in parts:
            if (term.kind, term.kind) not in RULES:
                return (
                    f'{key}.kind = "{part.kind}" gains nothing from noise.areas, as the bracket of '
                    "two such modes is not another. Use `noise.areas = false`, and a smaller "
                    "time.step"
                )
        if self._only_shifts:
            return (
                "constant transport noise gains nothing from noise.areas, as it only moves the "
                "whole wave. Use `noise.areas = false`"
            )
        kinds = {term.kind for term in self._parts}
        if len(kinds) == 1 and not kinds.pop().advects:  # The modes commute.
            return None
        for (key, part), _ in parts:
            matern = part.matern
            if matern and matern.is_whole and matern.smoothness <= _LEAST_SMOOTHNESS:
                return (
                    f"{key}.matern is too rough for noise.areas: its smoothness is "
                    f"{matern.smoothness:g}, and must be over {_LEAST_SMOOTHNESS}, unless "
                    f"{key}.matern.modes cuts it short"
                )
        if len(self._basis) > limits.MAX_PAIRED_MODES:
            return (
                f"noise.areas has an area for each two modes, so it takes at most "
                f"{limits.MAX_PAIRED_MODES}; there are {len(self._basis)}"
            )
        return None
