"""The screen, against every row multiplied out."""

from dataclasses import replace

import numpy as np
import pytest
from support.linear_machines import chain, learned

from cmz_safe_control.kinds.tube.screen import Screen
from cmz_safe_control.kinds.tube.screen_layout import Layout, layout_for

SCALES = (0.5, 1 - 1e-9, 1 + 1e-9, 1.1)


@pytest.fixture(scope="module")
def planner():
    return learned(chain, 6, 1e-3)[2].planner


def accepted_on_the_edge(screen, matrix, box, directions):
    """Compare the screen with plain multiplication, and count the edge points that it accepts."""
    accepted = 0
    for direction in directions:
        edge = direction / np.abs(matrix @ direction).max()
        for scale in SCALES:
            xi = scale * edge
            inside = (np.abs(xi) <= box).all()
            assert screen.accepts(xi) == (scale < 1 and inside)
            accepted += scale == SCALES[1] and inside
            rows, sizes = screen.tight_rows(xi)
            np.testing.assert_allclose(sizes, np.abs(matrix[rows] @ xi), atol=1e-12)
            assert not inside or set(np.flatnonzero(np.abs(matrix @ xi) > 1)) <= set(rows)
    return accepted


def test_the_screen_agrees_with_a_real_tube(planner):
    constraints, box = planner.constraints, planner.loop.box
    # With the near rows out of the way, only the screened ones can refuse.
    far = replace(constraints, matrix=constraints.matrix * (constraints.step >= 24)[:, None])
    screen = Screen(far.matrix, box, layout_for(far, planner.loop))
    directions = np.random.default_rng(1).normal(size=(100, len(box)))
    assert accepted_on_the_edge(screen, far.matrix, box, directions) > 10


@pytest.mark.parametrize("seed", range(40))
def test_no_layout_makes_the_screen_wrong(seed):
    """Waves peak between the knots, and the axes are too few, unrelated, or not even numbers."""
    random = np.random.default_rng(seed)
    size, count = 5, 120
    matrix = np.sin(np.outer(np.arange(count), random.uniform(0, 0.3, size)) + random.random(size))
    axes = random.normal(size=(random.choice([0, 2, size, size]), size))
    onto_axes = np.linalg.pinv(axes) * random.choice([1, 1, 1, 0.5, np.nan])
    rows = np.arange(random.choice([0, 10, count - 1]), count)
    knots = random.integers(len(rows), size=random.choice([0, 5, 30]))
    box = random.uniform(0.3, 1.5, size)
    screen = Screen(matrix, box, Layout(rows, knots, axes, onto_axes))
    assert accepted_on_the_edge(screen, matrix, box, random.normal(size=(60, size))) > 10


def test_few_far_rows_are_multiplied_out_for_a_plan_well_inside(planner):
    constraints, loop = planner.constraints, planner.loop
    layout, xi = layout_for(constraints, loop), np.eye(loop.size)[loop.known - 1]
    xi[: loop.known - 1] = 0.02
    looked_at = Screen(constraints.matrix, loop.box, layout).tight_rows(xi)[0]
    assert len(layout.rows) > len(constraints.matrix) / 2 > 5 * len(layout.knots) / 2
    assert planner.is_safe(xi) and not set(looked_at) & set(layout.rows)


def test_a_tube_that_settles_where_its_far_rows_begin_is_screened(planner):
    constraints, box = planner.constraints, planner.loop.box
    kept = np.r_[
        np.tile(np.flatnonzero(constraints.step < 16), 30), np.flatnonzero(constraints.step == 16)
    ]
    short = replace(
        constraints,
        matrix=constraints.matrix[kept],
        quantity=constraints.quantity[kept],
        step=constraints.step[kept],
    )
    layout = layout_for(short, planner.loop)
    assert len(layout.rows) == len(layout.knots) > 0
    directions = np.random.default_rng(1).normal(size=(20, len(box)))
    assert accepted_on_the_edge(Screen(short.matrix, box, layout), short.matrix, box, directions)
