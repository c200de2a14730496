"""A problem with a fence, and the polygons that it refuses."""

from dataclasses import replace

import numpy as np
import pytest

from cmz_safe_control import InputError, capacity
from cmz_safe_control.files.problem_file import problem_from_dict, problem_to_dict

SQUARE = [[0, 0], [4, 0], [4, 4], [0, 4]]
PILLAR = [[1, 1], [2, 1], [2, 2], [1, 2]]


def problem_with(fence=(), **keys):
    document = {
        "sample_time": 0.05,
        "states": ["x", "y", "yaw", "speed", "turn_rate"],
        "inputs": ["drive", "steer"],
        "input_limits": {"lower": [-0.4, -1.5], "upper": [0.8, 1.5]},
        "fence": {"inside": SQUARE, "keep_out": [PILLAR], "radius": 0.2, **dict(fence)},
    }
    return problem_from_dict(document | keys, "problem.yaml")


def circle(corners):
    angles = np.linspace(0, 2 * np.pi, corners, endpoint=False)
    return (9 * np.c_[np.cos(angles), np.sin(angles)]).tolist()


def test_a_fence_needs_no_state_limits_and_reads_back_the_same():
    problem = problem_with({"frame": "/map"})
    again = problem_from_dict(problem_to_dict(problem), "again")
    assert again.same_machine(problem)
    assert replace(problem, sample_time=0.1).fence.frame == "map"


@pytest.mark.parametrize(
    "change", [{"radius": 0.3}, {"frame": "map"}, {"keep_out": []}, {"inside": circle(5)}]
)
def test_another_fence_is_another_problem(change):
    assert not problem_with(change).same_machine(problem_with())


def test_repeated_corners_change_nothing():
    repeated = [SQUARE[0], *SQUARE, SQUARE[0]]
    assert problem_with({"inside": repeated}).same_machine(problem_with())


def test_gaps_are_from_the_rim_and_negative_past_the_fence():
    gaps = problem_with().fence.gaps([[3, 3.5], [1.5, 1.4], [5, 2], [0.1, 3]])
    assert gaps == pytest.approx([0.3, -0.6, -1.2, -0.1])


def test_zones_may_overlap_each_other_and_the_fence():
    across = [[1.5, -1], [1.8, -1], [1.8, 5], [1.5, 5]]
    fence = problem_with({"keep_out": [PILLAR, across]}).fence
    assert len(fence.rings()) == 2
    assert fence.region.area == pytest.approx(16 - 1 - 0.3 * 3)


@pytest.mark.parametrize(
    ("fence", "message"),
    [
        ({"inside": [[0, 0], [4, 4], [4, 0], [0, 4]]}, r"fence.inside crosses itself.* \[2, 2\]"),
        ({"keep_out": [PILLAR, [[0, 0], [1, 1], [1, 0], [0, 1]]]}, r"keep_out\[1\] crosses"),
        ({"inside": [[0, 0], [1, 1], [2, 2]]}, "fence.inside has no area"),
        ({"inside": [[0, 0], [1, 1], [0, 0]]}, "fence.inside needs at least 3"),
        ({"inside": []}, "fence.inside needs at least 3"),
        ({"inside": [[0, 0, 0], [1, 0, 0], [1, 1, 0]]}, r"fence.inside\[0\] must be a list of 2"),
        ({"inside": None}, "fence.inside is missing"),
        ({"radius": 2}, "fence.inside is too small"),
        ({"radius": 1.5}, "fence.keep_out leaves no room"),
        ({"keep_out": [SQUARE]}, "fence.keep_out leaves no room"),
        ({"radius": -1}, "fence.radius must be zero or more"),
        ({"radius": None}, "fence.radius is missing"),
        ({"keep_out": PILLAR}, "three brackets"),
        ({"keepout": []}, "did you mean 'keep_out'"),
        ({"inside": circle(capacity.MAX_FENCE_CORNERS - 3)}, "too many corners"),
    ],
)
def test_a_bad_fence_is_refused_by_name(fence, message):
    with pytest.raises(InputError, match=message):
        problem_with(fence)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"states": ["x", "y", "yaw"]}, "five names"),
        ({"inputs": ["drive"]}, "two names"),
        ({"input_limits": None}, "needs input_limits"),
        ({"input_limits": {"lower": [0.1, -1], "upper": [1, 1]}}, "could not stop"),
        ({"input_limits": {"lower": [0, 0], "upper": [1, 1]}}, "both ways"),
        ({"input_limits": {"H": [[1, 1], [-1, 0], [0, -1]], "h": [1, 1, 1]}}, "lower and upper"),
        ({"disturbance": {"bound": [0.1] * 5}}, "estimates its error bounds"),
        ({"state_limits": {"lower": [-1] * 5, "upper": [1] * 5}}, "state_limits cannot go"),
    ],
)
def test_keys_that_do_not_suit_a_fence_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        problem_with(**keys)
