"""A Simulation on several ranks does what it does alone."""

import pickle
import warnings

import helpers
import numpy as np
import pytest

import parallel_sch as sch
from parallel_sch.scripting import members as members_module
from parallel_sch.scripting.placement import Groups

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore:.*will be idle")]

MEASURED = {"diagnostics.probes": [9.5], "diagnostics.integrals": {"cube": "u^3"}}
COLLIDING = {"solver.breaking": "conserve", "initial.u": "6 * sech(3 * wrap(x - 10))"}
AREAS = {"noise.areas": True, "noise.step": 0.005}


def uncertain(changes=None, members=7, **more):
    study = helpers.study(helpers.UNCERTAIN | (changes or {}))
    return sch.Simulation(study, members, cells=60, **more)


def random_script(members, seed):
    """Make calls at random, and list all that a script could see after each."""
    random = np.random.default_rng(seed)
    seen = []
    for call in random.permutation(np.repeat(np.arange(7), 2)):
        count = len(members)
        if call == 0:
            members.advance(random.integers(6))
        elif call == 1:
            members.select(random.integers(count, size=random.integers(1, 10)))
        elif call == 2:
            members.parameters["gamma"] *= random.uniform(0.5, 2, count)
        elif call == 3:
            members.u[random.integers(count)] *= 0.9
            members.u[random.integers(count)] = 0.3 * np.cos(members.x * np.pi / 20)
        elif call == 4:
            members = members.copy()
            members.advance(increments=np.asarray(members.draw(2, random)))
        else:
            noise = members.draw(3, random)
            if call == 5:
                members.select(random.integers(count, size=count))
            noise.select(random.integers(count, size=count))
            noise.accept(members.draw(3, random).jittered(0.3, random), random.random(count) < 0.5)
            members.advance(increments=noise)
        seen.append([members.at([3.3, 11]), members.diagnostics(), members.breaking_time])
        seen.append(members.chi_squared(np.arange(40), 0.1, 0.3))
    return [*seen, members.u, members.parameters, members.failures, members.warnings]


@pytest.mark.parametrize("group_size", [1, 2])
@pytest.mark.parametrize(
    "changes",
    [
        MEASURED,
        MEASURED | AREAS | {"solver.engine": "fourier"},
        MEASURED | COLLIDING | {"solver.engine": "particles"},
        {"solver.engine": "particles", "equation.dispersion": "gamma"},
    ],
    ids=["simd", "fourier", "particles", "a source"],
)
@pytest.mark.filterwarnings("ignore::parallel_sch.AccuracyWarning")
def test_a_random_script_sees_the_bits_that_it_sees_alone(comm, changes, group_size):
    seed = comm.size + group_size
    together = random_script(uncertain(changes, comm=comm, group_size=group_size), seed)
    np.testing.assert_equal(together, random_script(uncertain(changes), seed))


@pytest.mark.firedrake
@pytest.mark.parametrize("group_size", [1, 2])
def test_on_firedrake_a_group_shares_each_mesh(comm, group_size, output):
    members = uncertain({"solver.engine": "firedrake"}, 3, comm=comm, group_size=group_size)
    assert members._members.engine._system.mesh.comm.size == group_size
    members.save(output)
    restored = sch.Simulation.restore(output, comm=comm, group_size=2)
    alone = random_script(uncertain(members=3), 0)
    for each in members, restored:
        np.testing.assert_allclose(random_script(each, 0)[-4], alone[-4], atol=1e-8)


def test_only_the_states_that_must_move_are_sent_and_no_rank_has_them_all(comm, monkeypatch):
    count = 4 * comm.size
    members = uncertain(members=count, comm=comm)
    exchange, sent = Groups.exchange, []

    def counting(groups, parcels):
        sent.extend(len(rows) for _, rows in parcels.values())
        return exchange(groups, parcels)

    monkeypatch.setattr(Groups, "exchange", counting)
    members.select(np.arange(count)[::-1])
    assert comm.allreduce(sum(sent)) == 0
    members.select([0] * count)
    assert comm.allreduce(sum(sent)) == 2 * (comm.size - 1)  # a state, and its origin
    assert len(members._members.loop.states) == 4


def test_a_file_goes_on_on_any_number_of_ranks(comm, output, tmp_path):
    def prepared(**ranks):
        members = uncertain({"solver.engine": "particles"}, **ranks)
        members.advance(2)
        members.select([6, 6, 6, 0, 3])
        members.u[1] = 0.2 + 0.1 * np.cos(members.x * np.pi / 20)
        return members

    together, alone = prepared(comm=comm), prepared()
    together.notes["rank"] = comm.rank
    together.save(output)
    restored = [sch.Simulation.restore(output, comm=own) for own in (None, comm)]
    assert [each.notes for each in restored] == [{"rank": 0}] * 2
    alone.advance(2)
    for each in *restored, pickle.loads(pickle.dumps(together)):
        each.advance(2)
        np.testing.assert_array_equal(each.u, alone.u)
    with pytest.raises(sch.InputError, match="cannot write"):
        together.save(output.parent / "none/s.h5")
    with pytest.raises(sch.InputError, match="cannot read"):
        sch.Simulation.restore(output.parent / "none.h5", comm=comm)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("steps", lambda members, n: members.advance(1 + n)),
        ("increments", lambda members, n: members.advance(increments=np.full((7, 1, 6), n / 9))),
        ("indices", lambda members, n: members.select([n] * (3 + n))),
        ("seed", lambda members, n: members.advance(increments=members.draw(1, n))),
        ("u", lambda members, n: (members.u[n].fill(0), members.advance())),
        ("u", lambda members, n: (members.u[:n].fill(0), members.advance(0))),
        ("parameters", lambda members, n: (members.parameters["size"][:n].fill(2), members.at(0))),
    ],
)
def test_ranks_with_other_arguments_use_the_roots(comm, name, call):
    together, alone = uncertain(comm=comm), uncertain()
    with pytest.warns(sch.InputWarning, match=f"different values of {name}, so"):
        call(together, comm.rank)
    call(alone, 0)
    np.testing.assert_equal([together.u, together.parameters], [alone.u, alone.parameters])


def test_so_do_ranks_with_other_studies(comm):
    with pytest.warns(sch.InputWarning, match="different values of .*realisations, study"):
        members = uncertain({"noise.seed": comm.rank}, 3 + comm.rank, comm=comm)
    assert (len(members), members.study.noise.seed) == (3, 0)


def test_other_calls_and_one_ranks_bad_argument_are_the_same_error_on_all(comm):
    members = uncertain(comm=comm)
    twin = members.copy()
    is_last = comm.rank == comm.size - 1
    mistakes = {
        "calls advance on .* but rank .* calls copy": members.copy if is_last else members.advance,
        "calls advance on .* but rank .* calls advance": (twin if is_last else members).advance,
        "steps must be": lambda: members.advance(-1 if is_last else 1),
        "does not divide": lambda: uncertain(comm=comm, group_size=3),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(sch.InputError, match=message) as caught:
            mistake()
        assert len(set(comm.allgather(str(caught.value)))) == 1
    np.testing.assert_array_equal(members.u, twin.u)


@pytest.mark.parametrize(
    "stage", ["starting_states", "SharedMembers._measured", "SharedMembers._assign_own"]
)
def test_an_error_in_one_ranks_work_is_raised_on_all(comm, stage, monkeypatch):
    def fail(*_):
        raise MemoryError("on the last rank")

    if comm.rank == comm.size - 1:
        monkeypatch.setattr(f"{members_module.__name__}.{stage}", fail)
    with pytest.raises(MemoryError, match="on the last rank"):
        uncertain(comm=comm).u = 0


def test_groups_that_an_error_left_at_different_steps_are_not_mixed(comm, monkeypatch):
    members = uncertain(comm=comm)
    if comm.rank == 0:
        monkeypatch.setattr(members._members.engine, "advance", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        members.advance(2)
    with pytest.raises(sch.InputError, match=r"at step 0, but rank 1 calls .* at step 2"):
        members.at(0)


def test_every_rank_hears_of_a_failed_member_and_of_signs(comm):
    study = helpers.study({"noise.basis": "sin(16*pi*x/L)"})
    increments = np.zeros((3, 2, 1))
    increments[2, 1] = 1e9
    increments[1] = 0.5
    found = []
    for own in comm, None:
        with warnings.catch_warnings(action="ignore", category=sch.AccuracyWarning):
            members = sch.Simulation(study, 3, strength=1, comm=own)
        with pytest.warns(RuntimeWarning, match=r"1 member failed"):
            members.advance(increments=increments)
        found.append((members.failures, members.warnings))
    assert found[0] == found[1]
    assert found[0][1]


def test_simulations_on_the_same_ranks_share_their_communicators(comm):
    study = helpers.study()
    made = {sch.Simulation(study, comm=comm)._members.placement.groups for _ in range(3)}
    other = comm.Dup()
    made.add(sch.Simulation(study, comm=other)._members.placement.groups)
    other.Free()
    assert len(made) == 1
