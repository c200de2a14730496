from dataclasses import replace

import numpy as np
import pytest
from support.small_problems import cart

from cmz_safe_control import NoCertificateError, Transitions
from cmz_safe_control.errors import ContradictionError
from cmz_safe_control.logs.log_file import load_log, write_log
from cmz_safe_control.model.identification import absorb, identify
from cmz_safe_control.model.provenance import miss_of_reading, unsupported_by
from cmz_safe_control.model.usable_steps import usable_steps

PLANT = np.array([[0.9, 0.1, 0.01], [0, 0.8, 0.3]])
LIMITS = {
    "input_limits": {"lower": [-2], "upper": [2]},
    "state_limits": {"lower": [-1, -1], "upper": [1, 1]},
}
PROBLEM = cart(**LIMITS)
INSIDE_ONLY = cart(**LIMITS, log={"inside_limits_only": True})


def steps_of(reach, push, clips=True):
    """Steps of a machine that clips its commands, and is stiffer outside its limits."""
    rng = np.random.default_rng(0)
    states, commands = rng.uniform(-reach, reach, (80, 2)), rng.uniform(-push, push, (80, 1))
    following = np.c_[states, commands.clip(-2, 2) if clips else commands] @ PLANT.T
    following -= 0.2 * (states - states.clip(-1, 1))
    return Transitions.from_steps(states, commands, following + rng.uniform(-1e-3, 1e-3, (80, 2)))


def test_clipped_commands_are_left_out_on_every_way_to_a_model():
    data = steps_of(1, 3)
    past = np.abs(data.inputs[:, 0]) > 2
    usable = usable_steps(PROBLEM, data)
    assert usable.inputs.tolist() == data.inputs[~past].tolist()
    assert usable.notes[0].startswith(f"{past.sum()} of 80 steps")
    assert usable_steps(PROBLEM, usable) is usable
    for model_set in (identify(PROBLEM, data), absorb(identify(PROBLEM, data[:20]), data[20:])):
        assert model_set.contains(PLANT) and unsupported_by(model_set, data) is None
    with pytest.raises(NoCertificateError, match=r"no step is left.*past the input limits"):
        identify(PROBLEM, data[past])


def test_a_contradiction_counts_the_steps_that_were_left_out():
    data = steps_of(1, 3)
    last = int(np.flatnonzero(np.abs(data.inputs[:, 0]) < 2)[-1])
    spoiled = replace(data, next_states=data.next_states + (np.arange(80) == last)[:, None])
    with pytest.raises(ContradictionError, match=f"sample {last + 1} ") as caught:
        absorb(identify(PROBLEM, data[:20]), spoiled)
    assert caught.value.sample == last


def test_a_command_on_its_limit_stays_and_one_that_peaks_past_it_within_a_sample_goes(tmp_path):
    commands = np.r_[2.0000001, 2.0000001, 3, -1, 1, 1, 0]
    write_log(tmp_path / "a.csv", PROBLEM, np.arange(7) / 20, np.zeros((7, 2)), commands)
    assert load_log(tmp_path / "a.csv", PROBLEM).rows.tolist() == [4, 8]


def test_steps_from_outside_the_limits_are_counted_and_left_out_on_request():
    data = steps_of(1.2, 2)
    outside = (np.abs(data.states) > 1).any(axis=1).sum()
    (note,) = usable_steps(PROBLEM, usable_steps(PROBLEM, data)).notes
    assert note.startswith(f"{outside} of 80") and "inside_limits_only" in note
    assert len(usable_steps(PROBLEM, data)) == 80
    assert len(usable_steps(INSIDE_ONLY, data)) == 80 - outside
    assert identify(INSIDE_ONLY, data).contains(PLANT)


def test_a_set_that_rests_on_steps_now_left_out_is_told_so():
    data = steps_of(1, 3, clips=False)
    trusting = identify(replace(PROBLEM, input_limits=None), data)
    stored = replace(trusting, scaling=replace(trusting.scaling, problem=PROBLEM))
    for given in (data, usable_steps(PROBLEM, data)):
        assert "rests on steps that are now left out" in unsupported_by(stored, given)
    assert "give every log" in unsupported_by(stored, data[:20])


def test_a_set_that_rests_on_steps_from_outside_the_limits_is_told_so_beside_clipped_ones():
    data = steps_of(1.5, 3)
    data = replace(
        data, next_states=data.next_states + 0.2 * (data.states - data.states.clip(-1, 1))
    )
    inside = usable_steps(INSIDE_ONLY, data)
    assert "rests on steps that are now left out" in unsupported_by(identify(PROBLEM, data), inside)


def test_a_set_that_took_rounded_numbers_as_exact_is_told_how_much_it_misses():
    data = steps_of(1, 2)
    stored, rounded = identify(PROBLEM, data), replace(data, errors=np.full((80, 5), 1e-6))
    assert "as exact" in unsupported_by(stored, rounded)
    miss, honest = miss_of_reading(stored, rounded), identify(PROBLEM, rounded)
    corners = np.array(np.meshgrid(*[[-1.0, 1.0]] * 3)).reshape(3, -1).T
    for state, normal in enumerate(np.eye(2)):
        normals = np.tile(normal, (8, 1))
        gap = honest.support(normals, corners)[0] - stored.support(normals, corners)[0]
        assert 0 < gap.max() <= miss[state] < 2e-4
    assert miss_of_reading(stored, rounded[:20]) is None
