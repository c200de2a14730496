from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from cmz_safe_control.errors import InputError
from cmz_safe_control.sets.matrix_zonotope import ConstrainedMatrixZonotope, MatrixZonotope
from cmz_safe_control.sets.zonotope import Zonotope, facet_normals


def random_cmz(rng, around):
    spans, factors = rng.normal(size=(9, *around.shape)), rng.uniform(-0.8, 0.8, 9)
    ties = rng.normal(size=(2, 9))
    return ConstrainedMatrixZonotope(
        spans, around - np.tensordot(factors, spans, 1), ties, ties @ factors
    )


def stated(cmz):
    """Return a member of the set and its constraints, straight from the definition."""
    factors, vectors = cp.Variable(len(cmz.generators)), cmz.vectorised
    member = cmz.center + sum(factors[k] * span for k, span in enumerate(cmz.generators))
    ties = vectors.constraint_matrix @ factors == vectors.constraint_vector
    return member, [factors <= 1, factors >= -1, ties]


def largest(direction, member, constraints):
    objective = cp.Maximize(cp.sum(cp.multiply(direction, member)))
    return pytest.approx(cp.Problem(objective, constraints).solve(solver=cp.HIGHS), abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_operations_match_their_definitions(seed):
    rng = np.random.default_rng(seed)
    shared, direction = rng.normal(size=(2, 2, 3))
    first, second = random_cmz(rng, shared), random_cmz(rng, shared)
    (x, in_first), (y, in_second) = stated(first), stated(second)
    right, left = rng.normal(size=(3, 3)), rng.normal(size=(2, 2))
    bound = shared @ right + rng.uniform(0, 1, (2, 3))
    both, cut = first.intersect(second), first.intersect_inequalities(right, bound)

    assert first.support(direction) == largest(direction, x, in_first)
    assert first.times(right).support(direction) == largest(direction, x @ right, in_first)
    assert first.linear_map(left).support(direction) == largest(direction, left @ x, in_first)
    assert first.times_vector(right[0]).support(left[0]) == largest(left[0], x @ right[0], in_first)
    assert first.minkowski_sum(second).support(direction) == largest(
        direction, x + y, in_first + in_second
    )
    assert both.support(direction) == largest(direction, x, [*in_first, *in_second, x == y])
    assert cut.support(direction) == largest(direction, x, [*in_first, x @ right <= bound])
    assert first.bounding_box()[1][0, 0] == largest(1.0, x[0, 0], in_first)
    assert both.contains(shared)
    assert cut.contains(shared)
    assert not both.contains(shared + 100)
    assert sparse.issparse(cut.vectorised.constraint_matrix)


def test_only_inequalities_that_cut_get_a_slack():
    box = MatrixZonotope.from_interval(np.zeros((2, 2)), 1.0)
    cut = box.intersect_inequalities(np.eye(2), [[0.5, 3], [3, 0]])
    assert len(cut.generators) == len(box.generators) + 2
    assert len(box.intersect_inequalities(np.eye(2), np.full((2, 2), 3)).generators) == 4


def test_flat_single_point_and_empty_sets():
    point = MatrixZonotope([], [[1.0, 2.0]])
    line = MatrixZonotope([[[1.0, 1.0]]], [[1.0, 2.0]])
    assert point.contains([[1, 2]])
    assert not point.contains([[1, 2.001]])
    assert line.contains([[1.5, 2.5]])
    assert not line.contains([[1.5, 2.4]])
    assert np.allclose(line.intersect(point).bounding_box(), point.center)
    for empty in (
        point.intersect(MatrixZonotope([], [[0.0, 2.0]])),
        point.intersect_inequalities(np.eye(2), [[0, 5]]),
        line.intersect_inequalities(np.eye(2), [[-0.5, 5]]),
    ):
        assert empty.is_empty()
        assert empty.support([[1, 0]]) == -np.inf
        assert not empty.contains([[1, 2]])
        assert empty.minkowski_sum(line).times(np.eye(2)).is_empty()


def test_a_tiny_set_tells_inside_from_outside():
    tiny = Zonotope.from_box([0, 0], [1e-12, 1e-12])
    assert tiny.contains([5e-13, 1e-12])
    assert not tiny.contains([2e-12, 0])


def test_sets_of_different_shapes_are_refused():
    with pytest.raises(InputError, match="differ"):
        MatrixZonotope([], np.zeros((2, 3))).intersect(MatrixZonotope([], np.zeros((3, 2))))


@pytest.mark.parametrize(("n", "count"), list(product((1, 2, 3, 4), (0, 1, 2, 3, 6))))
def test_facet_normals_describe_the_zonotope_exactly(n, count):
    rng = np.random.default_rng([n, count])
    generators = rng.normal(size=(n, count))
    generators = np.hstack([generators, generators[:, :1] / 2])
    zonotope, normals = Zonotope(generators, np.zeros(n)), facet_normals(generators)
    reach = np.abs(normals @ generators).sum(axis=1)
    for k in range(30):
        point = generators @ rng.uniform(-1.6, 1.6, generators.shape[1])
        point += 0.1 * rng.normal(size=n) * (k % 2)
        assert (np.abs(normals @ point) <= reach + 1e-9).all() == zonotope.contains(point)
