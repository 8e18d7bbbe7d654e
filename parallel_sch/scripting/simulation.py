"""Members that a user's own script steps, measures, edits and resamples."""

from __future__ import annotations

import copy
import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from parallel_sch import trust
from parallel_sch.diagnostics import Sampled, declared
from parallel_sch.ensemble.schedule import Team
from parallel_sch.errors import AccuracyWarning
from parallel_sch.model.fields.base import Fields
from parallel_sch.model.outcome import describe_failure
from parallel_sch.notebook import ByName, Documented
from parallel_sch.results.studies import StudyLike, as_study
from parallel_sch.scripting import arguments, saving
from parallel_sch.scripting.arguments import Seed, checked_count
from parallel_sch.scripting.handouts import Handouts, edits_of_waves
from parallel_sch.scripting.meetings import Arguments, meeting_of
from parallel_sch.scripting.members import SharedMembers, engine_on_groups, measure_all
from parallel_sch.scripting.parameters import checked_edits
from parallel_sch.scripting.placement import groups_of
from parallel_sch.scripting.window import NoiseWindow, name_of
from parallel_sch.scripting.writes import Editable
from parallel_sch.simulation.paths import check_reach
from parallel_sch.simulation.recording import Arrays
from parallel_sch.simulation.single import narrowed
from parallel_sch.study import Study
from parallel_sch.study.starts import describe_draw
from parallel_sch.wording import counted

if TYPE_CHECKING:
    from mpi4py import MPI


class Simulation(Documented):
    """Members at one strength and resolution, which you step yourself.

    `solve` and `run` use this same loop, so all three give the same numbers. A member ends if it
    fails, or if it breaks on particles that stop. Its u is then NaN until you assign or select it.

    With `comm`, groups of ranks share out the members. Every rank must make the same calls, and
    gets every member's values. Reading `u` or `warnings` is such a call, but one rank may read any
    other attribute alone. If the ranks' arguments differ, all warn and use those of rank 0.

    Args:
        study: The study, or anything that `load_study` can read.
        members: The number of members, by default 1. Member j has realisation j.
        strength: The strength of the noise, by default the study's first that is not zero.
        cells: The resolution, by default the study's finest.
        realisations: The realisation of each member, in place of `members`.
        normals: The standard normal numbers behind a random start or equation, in place of those
            that the realisations draw. They are shaped (member, name), for the names in
            `study.starts.names`.
        comm: An MPI communicator. Without one, this process works alone.
        group_size: The number of ranks that share each member's mesh, on `firedrake`.
    """

    _supported = (
        "t step x u parameters breaking_time failures warnings advance at chi_squared "
        "diagnostics select copy draw notes save restore study realisations"
    )

    notes: dict[str, Any]
    """Numbers and arrays of your own, by name. `save` keeps those of rank 0 with the members."""
    _members: SharedMembers
    _handouts: Handouts

    def __init__(
        self,
        study: StudyLike,
        members: int | None = None,
        *,
        strength: float | None = None,
        cells: int | None = None,
        realisations: Sequence[int] | None = None,
        normals: ArrayLike | None = None,
        comm: MPI.Intracomm | None = None,
        group_size: int = 1,
    ) -> None:
        def read() -> Arguments:
            chosen = arguments.chosen_realisations(members, realisations)
            own = narrowed(as_study(study), strength, cells)
            if normals is None:
                drawn = own.starts.normals(chosen)
            else:
                drawn = arguments.checked_normals(normals, len(chosen), len(own.starts.names))
            size = checked_count("group_size", group_size, 1)
            return {"study": own, "realisations": chosen, "normals": drawn, "group_size": size}

        meeting = meeting_of(comm)
        given = meeting.agree("Simulation", read)
        engine, groups = engine_on_groups(meeting, given["study"], given["group_size"])
        self.notes = {}
        self._hold(SharedMembers.start(engine, groups, given["realisations"], given["normals"]))
        self._warn_of_failures(self._members.roster.status.reason != 0)
        for issue in trust.foreseen(self._study):
            warnings.warn(issue.text, AccuracyWarning, stacklevel=2)

    def __repr__(self) -> str:
        return f"<Simulation of {counted(len(self), 'member')} at t = {self.t:g}>"

    def __len__(self) -> int:
        return len(self._members)

    @property
    def study(self) -> Study:
        """The study, at the simulation's one strength and resolution."""
        self._handouts.watch.add("study.parameters", self._study.parameters)
        return self._study

    @cached_property
    def x(self) -> np.ndarray:
        """The points at which `u` is given."""
        return self._handouts.watch.add("x", self._study.grid(self._members.engine.cells))

    @property
    def step(self) -> int:
        """The number of steps that have been taken."""
        return self._members.loop.step

    @step.setter
    def step(self, step: int) -> None:
        self._members.loop.step = step

    @property
    def t(self) -> float:
        """The time now."""
        return float(self._study.clock.times(np.array([self.step]))[0])

    @property
    def realisations(self) -> Sequence[int]:
        """The realisation whose path each member follows."""
        return self._handouts.watch.add("realisations", self._members.roster.realisations.tolist())

    @property
    def u(self) -> np.ndarray:
        """The waves now, shaped (member, x). You may assign it, or edit it before the next step.

        A change to one member does not affect the others. On `particles`, a rescaling or a small
        change keeps the member's particles. Any other wave starts again from particles at `x`.
        """
        return self._hand_out_waves().given["u"]

    @u.setter
    def u(self, values: ArrayLike) -> None:
        waves = self._hand_out_waves()

        def read() -> Arguments:
            edits = edits_of_waves(values, waves)
            if values is not waves.given["u"]:
                self._handouts.renew_waves()
            return {"u": edits}

        self._agree("an assignment of u", read)

    @property
    def parameters(self) -> dict[str, np.ndarray]:
        """Each member's value of each random parameter. You may assign or edit them, as you do `u`.

        The members go on with the coefficients and sizes of noise that follow from the new values,
        which need not be ones that the law could draw. A formula of other parameters follows them.
        """
        return self._handouts.parameters(self._members)

    @parameters.setter
    def parameters(self, values: Mapping[str, ArrayLike]) -> None:
        def read() -> Arguments:
            before = self._members.roster.parameters
            assigned = checked_edits(self._study, values, before, len(self))
            pending = self._handouts.pending(self._members).get("parameters", {})
            return {"parameters": {n: pending[n] for n in pending if n not in values} | assigned}

        self._agree("an assignment of parameters", read)

    @property
    def breaking_time(self) -> np.ndarray:
        """When each member first broke, or NaN if it has not. Only `particles` can tell."""
        times = self._members.roster.status.broke * self._study.time.step
        return self._handouts.watch.add("breaking_time", times)

    @property
    def failures(self) -> list[str | None]:
        """Why each member failed, or None if it has not."""
        return self._handouts.watch.add("failures", list(map(self._failure_of, range(len(self)))))

    @property
    def warnings(self) -> list[str]:
        """Reasons to distrust the members as they now are, each with its remedy.

        They come from comparing the wave now with the wave at the start, or at your last change.
        """
        self._agree("warnings")
        return self._handouts.watch.add("warnings", trust.sentences(self._members.issues()))

    def advance(
        self, steps: int | None = None, *, increments: ArrayLike | NoiseWindow | None = None
    ) -> None:
        """Step every member along its own path, which goes on past `time.end`.

        Args:
            steps: The number of steps, by default 1.
            increments: Your own increments ΔW to use, of variance `time.step`, shaped
                (member, step, mode), or a `NoiseWindow`. The strength multiplies them. With
                `noise.areas` they are over `noise.step`, and have that variance.
        """
        placement = self._members.placement
        window = increments if isinstance(increments, NoiseWindow) else None
        if window is not None and not window.is_held_like(placement):
            window, increments = None, np.asarray(window)

        def read() -> Arguments:
            if window is not None:
                return {"steps": self._steps_covered(window.shape, steps)}
            if increments is not None:
                array = arguments.checked_increments(increments)
                return {"steps": self._steps_covered(array.shape, steps), "increments": array}
            count = checked_count("steps", 1 if steps is None else steps, 0)
            check_reach(self._study, self._members.roster.realisations, self.step + count)
            return {"steps": count}

        given = self._agree("advance" if window is None else f"advance by {name_of(window)}", read)
        own = None if window is None else window.rows_for(placement)
        if "increments" in given:
            own = placement.own_rows(given["increments"])
        if given["steps"]:
            self._handouts.withdraw_waves()
        had_failed = self._members.roster.status.reason != 0
        self._members.advance(given["steps"], own)
        self._warn_of_failures((self._members.roster.status.reason != 0) & ~had_failed)

    def at(self, x: ArrayLike) -> np.ndarray:
        """Evaluate u at any points. The result is shaped (member, point)."""
        points = self._agree("at", lambda: {"x": arguments.checked_points(x)})["x"]
        return self._members.measured(lambda fields: {"u": fields.at(points)})["u"]

    def chi_squared(self, x: ArrayLike, observed: ArrayLike, error: ArrayLike) -> np.ndarray:
        """Find Σ ((u − observed) / error)² over the points `x`, for each member.

        Ranks then share one number for each member, where `at` would share a row.
        """
        given = self._agree("chi_squared", lambda: arguments.observations(x, observed, error))

        def measure(fields: Fields) -> Arrays:
            # In C's order, a member's sum has the same bits in any company.
            gaps = np.subtract(fields.at(given["x"]), given["observed"], order="C")
            return {"sum": np.square(gaps / given["error"]).sum(axis=1)}

        return self._members.measured(measure)["sum"]

    def diagnostics(self) -> dict[str, np.ndarray]:
        """Measure each series now, such as "energy". Each array has a row for each member."""
        self._agree("diagnostics")
        return ByName(self._members.measured(partial(measure_all, declared(self._study, Sampled))))

    def select(self, indices: ArrayLike) -> None:
        """Resample, as a particle filter does. The number of members may change.

        Member j takes the state and the parameters of member `indices[j]`, and keeps its own path.
        """

        def read() -> Arguments:
            return {"indices": arguments.whole_numbers("indices", indices, len(self))}

        sources = self._agree("select", read)["indices"]
        self._members = self._members.copies(sources)
        self._handouts.withdraw_waves()
        self._handouts.withdraw_parameters()

    def draw(self, steps: int, seed: Seed) -> NoiseWindow:
        """Draw new increments for `advance`, of which each rank holds only its members' part.

        Args:
            steps: The number of steps that they are for.
            seed: A whole number or a NumPy generator. The number of ranks makes no difference.
        """

        def read() -> Arguments:
            return {"steps": checked_count("steps", steps, 1), "seed": arguments.checked_key(seed)}

        given = self._agree("draw", read)
        in_a_step = arguments.increments_in_a_step(self._study)
        shape = given["steps"] * in_a_step, len(self._study.basis)
        deviation = math.sqrt(self._study.time.step / in_a_step)
        return NoiseWindow.drawn(self._members.placement, shape, deviation, given["seed"])

    def copy(self) -> Simulation:
        """Make an independent simulation in the same state, on the same paths and ranks."""
        self._agree("copy")
        return self._holding(self._members.copy(), self._other_attributes())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the members and the `notes` to a file, which `restore` reads.

        The file takes the place of an earlier one only once it is whole, so a kill loses nothing
        that was saved.
        """
        file = self._agree("save", lambda: {"path": Path(path).expanduser().resolve()})["path"]
        saving.save(file, self._members, self.notes)

    @classmethod
    def restore(
        cls, path: str | os.PathLike[str], *, comm: MPI.Intracomm | None = None, group_size: int = 1
    ) -> Simulation:
        """Go on from a file that `save` wrote, on any number of ranks."""

        def read() -> Arguments:
            file = Path(path).expanduser().resolve()
            return {"path": file, "group_size": checked_count("group_size", group_size, 1)}

        meeting = meeting_of(comm)
        given = meeting.agree("restore", read)
        members, notes = saving.restore(given["path"], meeting, given["group_size"])
        return cls._holding(members, {"notes": notes})

    __copy__ = copy

    def __deepcopy__(self, memo: dict[int, Any]) -> Simulation:
        self._agree("copy")
        return self._holding(self._members.copy(), copy.deepcopy(self._other_attributes(), memo))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle all the members, as a simulation that works alone."""
        self._agree("pickle")
        lone = groups_of(meeting_of(None), [Team(1, self._study.domain.cells)])
        return self._holding, (self._members.alone(lone), self._other_attributes())

    @classmethod
    def _holding(cls, members: SharedMembers, attributes: dict[str, Any]) -> Simulation:
        simulation = cls.__new__(cls)
        vars(simulation).update(attributes, notes={**attributes["notes"]})
        simulation._hold(members)
        return simulation

    @property
    def _study(self) -> Study:
        return self._members.study

    def _hold(self, members: SharedMembers) -> None:
        self._members = members
        self._name = f"simulation {members.placement.groups.meeting.next_number()}"
        self._handouts = Handouts()

    def _other_attributes(self) -> dict[str, Any]:
        """List the notes, and any attribute that the script has added."""
        held = "x", "_members", "_name", "_handouts"
        return {name: value for name, value in vars(self).items() if name not in held}

    def _agree(self, call: str, read: Callable[[], Arguments] = dict) -> Arguments:
        """Begin a call on all ranks, and take the edits that the script has made since the last."""

        def read_with_edits() -> Arguments:
            given = read()
            return given | self._handouts.pending(self._members, but=given)

        meeting = self._members.placement.groups.meeting
        given = meeting.agree(f"{call} on {self._name} at step {self.step}", read_with_edits)
        self._handouts.take(self._members, given)
        return given

    def _hand_out_waves(self) -> Editable:
        if self._handouts.waves is None:
            self._agree("u")
            points = self._study.grid_points(self._members.engine.cells)
            waves = self._members.measured(lambda fields: {"u": fields.on_grid(points)})
            self._handouts.waves = Editable(waves)
        return self._handouts.waves

    def _steps_covered(self, shape: tuple[int, ...], steps: int | None) -> int:
        return arguments.steps_covered(shape, len(self), steps, self._study)

    def _failure_of(self, member: int) -> str | None:
        status = self._members.roster.status
        if not status.reason[member]:
            return None
        draw = describe_draw(self._members.roster.parameters, member)
        time = status.failed[member] * self._study.time.step
        return describe_failure(status.reason[member], time, draw)

    def _warn_of_failures(self, has_failed: np.ndarray) -> None:
        if len(failed := np.flatnonzero(has_failed)):
            message = (
                f"{counted(len(failed), 'member')} failed. In the first, "
                f"{self._failure_of(failed[0])}"
            )
            warnings.warn(message, RuntimeWarning, stacklevel=3)
