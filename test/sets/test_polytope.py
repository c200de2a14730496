import pickle
from itertools import combinations

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from cmz_safe_control.errors import InputError, NoCertificateError, SolverError
from cmz_safe_control.sets import vertices as enumeration
from cmz_safe_control.sets.polytope import Polytope


def random_polytope(rng, n):
    rows = np.vstack([np.eye(n), -np.eye(n), rng.normal(size=(5, n))])
    return Polytope(rows, rng.uniform(0.5, 2, len(rows)) + rows @ rng.normal(size=n))


def brute_vertices(polytope):
    found = []
    for group in map(list, combinations(range(len(polytope.h)), polytope.dimension)):
        if abs(np.linalg.det(polytope.H[group])) > 1e-9:
            found.append(np.linalg.solve(polytope.H[group], polytope.h[group]))
    return np.array([point for point in found if polytope.contains(point)])


@pytest.mark.parametrize("seed", range(16))
def test_queries_agree_with_brute_force(seed):
    rng = np.random.default_rng(seed)
    n = 1 + seed % 4
    first, second = random_polytope(rng, n), random_polytope(rng, n)
    points, matrix = brute_vertices(first), rng.normal(size=(3, n))
    assert np.allclose(first.bounding_box(), [points.min(axis=0), points.max(axis=0)])
    image, total = first.linear_map(matrix), first.minkowski_sum(second)
    for direction, other in zip(rng.normal(size=(5, n)), rng.normal(size=(5, 3)), strict=True):
        best = (points @ direction).max()
        assert first.support(direction) == pytest.approx(best)
        assert (first.vertices() @ direction).max() == pytest.approx(best)
        assert total.support(direction) == pytest.approx(best + second.support(direction))
        assert image.support(other) == pytest.approx((points @ matrix.T @ other).max(), abs=1e-7)
        target = 5 * direction
        nearest = first.nearest(target)
        assert first.contains(nearest)
        assert ((points - nearest) @ (target - nearest) <= 1e-8).all()


def test_flat_single_point_and_empty_sets():
    segment = Polytope([[1, 1], [-1, -1], [1, 0], [-1, 0]], [1, -1, 1, 0])
    assert np.allclose(sorted(segment.vertices().round(9).tolist()), [[0, 1], [1, 0]])
    point = Polytope.from_box([2, 3], [2, 3])
    assert np.allclose(point.vertices(), [[2, 3]])
    assert segment.minkowski_sum(point).contains([2.5, 3.5])
    assert not segment.minkowski_sum(point).contains([2.5, 3.6])
    for empty in (Polytope.from_box([1, 0], [0, 1]), Polytope([[1, 1], [-1, -1]], [0, -1])):
        assert empty.is_empty()
        assert empty.support([1, 0]) == -np.inf
        assert len(empty.vertices()) == 0
        assert empty.minkowski_sum(point).is_empty()


def test_an_unbounded_set_says_so():
    strip = Polytope([[1, 1], [-1, -1]], [1, 1])
    assert strip.support([1, 0]) == np.inf
    with pytest.raises(InputError, match="unbounded"):
        strip.vertices()


def test_odd_scales_do_not_matter():
    units = np.array([1e-9, 1e9])
    diamond = Polytope(np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]) / units, np.ones(4))
    assert np.allclose(diamond.bounding_box()[1] / units, 1)
    assert np.allclose(pickle.loads(pickle.dumps(diamond)).support([0, 1]), 1e9)


def test_a_hull_with_a_hole_is_not_taken_on_trust(monkeypatch):
    rows = np.random.default_rng(0).normal(size=(20, 3))
    assert enumeration.wraps_origin(rows, ConvexHull(rows).simplices)
    assert not enumeration.wraps_origin(rows + 10, ConvexHull(rows + 10).simplices)

    def forgetful(points, qhull_options):
        hull = ConvexHull(points, qhull_options=qhull_options)
        hull.simplices, hull.equations = hull.simplices[1:], hull.equations[1:]
        return hull

    monkeypatch.setattr(enumeration, "ConvexHull", forgetful)
    with pytest.raises(SolverError, match="could not be confirmed"):
        enumeration.enclosing_vertices(rows)


def test_vertices_where_many_facets_meet_are_confirmed():
    signs = np.array(np.meshgrid(*[[-1.0, 1.0]] * 5)).reshape(5, -1).T
    points = enumeration.enclosing_vertices(signs)
    assert np.allclose(points.max(axis=0), 1)
    assert np.allclose(np.abs(points).sum(axis=1), 1)


def test_too_complex_a_shape_is_refused_before_qhull_runs():
    with pytest.raises(NoCertificateError, match="facets; the limit is"):
        enumeration.enclosing_vertices(np.random.default_rng(0).normal(size=(300, 12)))
