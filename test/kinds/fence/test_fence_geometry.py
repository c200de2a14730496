"""The fence's geometry and its stopping sums, each against another way of working them out."""

import numpy as np
import pytest
import shapely

from cmz_safe_control.kinds.fence.clearance import Border
from cmz_safe_control.kinds.fence.response import Direction, advance, stacked, travel_to_rest
from cmz_safe_control.model.fence import Fence


def sector(place, heading, spread, radius):
    arc = place + radius * np.exp(1j * (heading + np.linspace(-spread, spread, 400)))
    points = np.r_[place, arc]
    return shapely.MultiPoint(np.c_[points.real, points.imag]).convex_hull


@pytest.mark.parametrize("seed", range(6))
def test_the_room_is_the_largest_sector_that_keeps_the_gap(seed):
    random = np.random.default_rng(seed)
    angles = np.linspace(0, 2 * np.pi, random.choice([5, 12, 200]), endpoint=False)
    corners = random.uniform(1.5, 3, (len(angles), 1)) * np.c_[np.cos(angles), np.sin(angles)]
    origin = np.array([5e5, 5e6]) * (seed % 2)  # as on a national grid
    fence = Fence(origin + corners, (origin + np.array([[0, 0], [0.6, 0.1], [0.1, 0.5]]),))
    border, limited = Border(fence.region), 0
    for x, y in origin + random.uniform(-2.5, 2.5, (120, 2)):
        border.look_from(complex(x, y))
        assert border.depth == pytest.approx(fence.gaps([[x, y]])[0], abs=1e-8)
        heading, gap = random.uniform(-9, 9), random.uniform(0.01, 0.4)
        spread = random.choice([0, random.uniform(0, np.pi / 2), np.pi])
        if border.depth > gap:
            room, edge = border.room(heading, spread, gap, 1.5)
            left = fence.region.boundary.distance(sector(complex(x, y), heading, spread, room))
            assert left >= gap - 1e-8
            assert room == 1.5 if edge < 0 else left == pytest.approx(gap, abs=1e-4)
            limited += edge >= 0
    assert limited > 5


@pytest.mark.parametrize("seed", range(8))
def test_a_walk_sees_the_border_as_a_first_look_would(seed):
    """Steps of every size cross walls, a thin one among them, and end on corners."""
    random = np.random.default_rng(seed)
    angles = np.linspace(0, 2 * np.pi, (4, 9, 30, 200)[seed // 2], endpoint=False)
    corners = random.uniform(1.5, 3, (len(angles), 1)) * np.c_[np.cos(angles), np.sin(angles)]
    origin = np.array([5e5, 5e6]) * (seed % 2)
    thin = np.array([[-0.7, 0], [0.7, 0], [0.7, 0.01], [-0.7, 0.01]])
    fence = Fence(origin + corners, (origin + thin,))
    border, place, sides = Border(fence.region), np.zeros(2), set()
    for step in range(300):
        place = (place + random.normal(0, random.choice([0.01, 0.1, 0.5]), 2)).clip(-2.5, 2.5)
        place = place if step % 50 else random.choice(np.r_[corners, thin])
        first = Border(fence.region)
        for one in (border, first):
            one.look_from(complex(*(origin + place)))
        assert border.depth == pytest.approx(fence.gaps([origin + place])[0], abs=1e-8)
        asked = random.uniform([-4, 0, 0.01, 0.1], [4, 1.5, 0.4, 3])
        assert border.room(*asked) == first.room(*asked)
        sides.add(border.depth > 0)
    assert sides == {True, False}


def test_a_point_that_is_too_near_may_leave_but_not_approach():
    border = Border(shapely.box(0, 0, 4, 4))
    border.look_from(2 + 0.1j)
    assert border.room(0.3, 0.25, 0.2, 1.0)[0] == 1.0
    assert border.room(0.2, 0.25, 0.2, 1.0)[0] < 1e-6


@pytest.mark.parametrize("seed", range(20))
def test_the_travel_to_rest_is_the_sum_of_the_steps_and_rises_with_its_arguments(seed):
    random = np.random.default_rng(seed)
    model = Direction(
        0.05, *random.uniform([0.5, 0.05], [1.5, 1]), *random.choice([0.02, 0.3, 1e9], 2)
    )
    given = random.uniform(0, 1, 6)
    rates, targets, total = given[0], given[1], 0.0
    for command in np.r_[given[2:], np.zeros(600)]:
        rates, targets, travel = advance(stacked([model]), rates, targets, command)
        total += travel.item()
    assert travel_to_rest(model, *given[:2], given[2:]) == pytest.approx(total)
    for more in given + 0.1 * np.eye(6):
        assert travel_to_rest(model, *more[:2], more[2:]) >= total - 1e-9
