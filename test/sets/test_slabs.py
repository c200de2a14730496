import numpy as np
import pytest
from scipy.optimize import linprog

from cmz_safe_control.errors import ContradictionError
from cmz_safe_control.sets import slab_solver
from cmz_safe_control.sets.slab_solver import SlabSolver
from cmz_safe_control.sets.slabs import SlabSet


def random_slabs(rng, size, count, width=0.1):
    rows = rng.normal(size=(count, size))
    middles = rows @ rng.uniform(-0.5, 0.5, size) + width * rng.uniform(-1, 1, count)
    return SlabSet(-np.ones(size), np.ones(size), rows, middles, np.full(count, width))


def exact_support(slabs, directions):
    rows = np.vstack([slabs.rows, -slabs.rows])
    sides = np.r_[slabs.radii + slabs.middles, slabs.radii - slabs.middles]
    return np.array([-linprog(-cost, rows, sides, bounds=(-1, 1)).fun for cost in directions])


@pytest.mark.parametrize(
    ("size", "count"), [(1, 5), (3, 2), (6, 60), (15, 100), (45, 80), (125, 20)]
)
def test_bounds_are_tight_and_never_below_the_truth(size, count):
    rng = np.random.default_rng(size)
    slabs = random_slabs(rng, size, count)
    for _ in range(2):  # the second round starts from remembered bases
        directions = np.vstack([rng.normal(size=(6, size)), np.eye(size)[:2], np.zeros(size)])
        truth = exact_support(slabs, directions)
        bounds, points = slabs.support(directions)
        assert (bounds >= truth - 1e-12).all()
        assert np.allclose(bounds, truth, atol=1e-7, rtol=0)
        assert all(slabs.contains(point, 1e-8) for point in points)
        assert (slabs.quick_support(directions) >= truth - 1e-12).all()


def test_any_multipliers_at_all_give_an_upper_bound():
    rng = np.random.default_rng(0)
    slabs = random_slabs(rng, 4, 12)
    solver = SlabSolver(
        np.vstack([np.eye(4), slabs.rows]),
        np.r_[np.zeros(4), slabs.middles],
        np.r_[np.ones(4), slabs.radii],
        None,
    )
    costs = rng.normal(size=(40, 4))
    chosen, multipliers = rng.integers(16, size=(40, 4)), rng.normal(size=(40, 4))
    multipliers[0] = np.nan
    assert (solver.proved_bounds(costs, chosen, multipliers) >= exact_support(slabs, costs)).all()


def test_highs_takes_over_when_the_pivoting_claims_too_much(monkeypatch):
    monkeypatch.setattr(
        slab_solver,
        "pivot_to_optima",
        lambda rows, middles, radii, costs, start, enough: (start, np.full(len(costs), True)),
    )
    rng = np.random.default_rng(1)
    slabs, directions = random_slabs(rng, 5, 30), rng.normal(size=(5, 5))
    assert np.allclose(slabs.support(directions)[0], exact_support(slabs, directions))


def test_pruning_is_exact_under_the_cap_and_outer_above_it():
    rng = np.random.default_rng(2)
    slabs, directions = random_slabs(rng, 5, 300), rng.normal(size=(20, 5))
    truth = exact_support(slabs, directions)
    lean, exact = slabs.pruned(100)
    assert exact
    assert len(lean.rows) < 60
    assert np.allclose(lean.support(directions)[0], truth, atol=1e-8)
    capped, exact = slabs.pruned(6)
    assert not exact
    assert len(capped.rows) == 6
    assert (capped.support(directions)[0] >= truth - 1e-12).all()
    assert np.allclose(capped.extremes[1], slabs.extremes[1], atol=1e-9)


def test_an_empty_set_is_a_contradiction():
    slabs = random_slabs(np.random.default_rng(3), 3, 10)
    with pytest.raises(ContradictionError):
        slabs.cut(slabs.rows[:1], slabs.middles[:1] + 1, slabs.radii[:1]).support(np.eye(3))


def test_a_loosened_set_keeps_a_bounding_box_that_holds_it():
    tight = random_slabs(np.random.default_rng(0), 4, 30).tightened()
    wider = tight.loosened(tight.lower - 1e-9, tight.upper + 1e-9)
    lower, upper, points = wider.extremes
    excess = np.r_[upper, -lower] - exact_support(wider, np.r_[np.eye(4), -np.eye(4)])
    assert ((excess >= 0) & (excess < 1e-7)).all()
    assert all(wider.contains(point, 1e-8) for point in points)
