"""The geometry of footprints, grids and scans, against shapely and brute force."""

import cmath
import math

import numpy as np
import pytest
import shapely

from cmz_safe_control.kinds.fence.envelope import Envelope
from cmz_safe_control.kinds.fence.obstacles.edges import Edges, Nearby
from cmz_safe_control.kinds.fence.obstacles.odometer import Reading
from cmz_safe_control.kinds.fence.obstacles.scan import Beams, Scan
from cmz_safe_control.kinds.fence.swept_set import Body, convex_pieces
from cmz_safe_control.model.fence import Fence
from cmz_safe_control.model.grid import FREE, Grid
from cmz_safe_control.model.sensors import Laser

GROUND = [[-9, -9], [9, -9], [9, 9], [-9, 9]]
FORKS = [[-0.3, -0.3], [0.7, -0.3], [0.7, -0.2], [0.1, -0.2], [0.1, 0.2], [0.7, 0.2], [0.7, 0.3]]
FORKS += [[-0.3, 0.3]]


def points(places):
    return np.stack([np.real(places), np.imag(places)], axis=-1)


def star(random):
    angles = (np.arange(9) + random.uniform(0, 0.9, 9)) * math.tau / 9
    return points(random.uniform(0.1, 0.6, 9) * np.exp(1j * angles))


def swept(body, envelope):
    outlines = body.outlines(body.support(envelope))
    return shapely.union_all([shapely.MultiPoint(points(one)).convex_hull for one in outlines])


@pytest.mark.parametrize("seed", range(12))
def test_the_pieces_of_a_footprint_are_convex_and_make_it_up(seed):
    whole = shapely.Polygon(star(np.random.default_rng(seed)) if seed else FORKS)
    pieces = [shapely.Polygon(points(piece)) for piece in convex_pieces(whole)]
    assert sum(piece.convex_hull.area for piece in pieces) == pytest.approx(whole.area)
    assert shapely.union_all(pieces).buffer(1e-9).contains(whole)


@pytest.mark.parametrize("seed", range(12))
def test_any_motion_within_an_envelope_stays_in_its_swept_set(seed):
    random = np.random.default_rng(seed)
    corners, pivot = star(random), complex(*random.uniform(-0.1, 0.1, 2))
    travels = random.uniform(0, 1, 4) * random.integers(0, 2, 4)
    left, right = random.choice([0, 0.2, 1, 3.5], 2)
    region = swept(Body(Fence(GROUND, footprint=corners), pivot), Envelope(travels, left, right))
    for _ in range(40):
        ways = random.integers(0, 4, 6)
        lengths = travels[ways] / np.bincount(ways)[ways]
        yaws = random.choice([-right, left, random.uniform(-right, left)], (2, 6))
        places = np.cumsum(lengths * np.array([1, -1, 1j, -1j])[ways] * np.exp(1j * yaws[0]))
        bodies = places[:, None] + np.outer(np.exp(1j * yaws[1]), corners @ [1, 1j] - pivot)
        assert shapely.contains(region.buffer(1e-6), shapely.polygons(points(bodies))).all()


@pytest.mark.parametrize("seed", range(6))
def test_a_car_stays_in_its_swept_set_however_it_steers(seed):
    random = np.random.default_rng(seed)
    corners, travel, curvatures = star(random), 1.5, random.uniform(0, 1.5, 2)
    turns = tuple(travel * curvatures)
    body = Body(Fence(GROUND, footprint=corners), 0j)
    region = swept(body, Envelope((travel, 0, 0, 0), *turns, steered=turns)).buffer(1e-6)
    for _ in range(30):
        steering = random.choice([curvatures[0], 0, -curvatures[1]], 3).repeat(50)
        headings = np.exp(1j * np.cumsum(steering * travel / 150))
        places = np.cumsum(headings * travel / 150)
        bodies = places[:, None] + np.outer(headings, corners @ [1, 1j])
        assert shapely.contains_xy(region, bodies.real, bodies.imag).all()


def test_a_post_between_two_forks_is_no_obstacle():
    region = swept(Body(Fence(GROUND, footprint=FORKS), 0j), Envelope((0.1, 0, 0, 0)))
    assert region.distance(shapely.Point(0.6, 0)) == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_an_edges_distance_is_never_more_than_the_true_one_and_little_less(seed):
    random = np.random.default_rng(seed)
    body, envelope = Body(Fence(GROUND, footprint=star(random)), 0j), Envelope((0.5, 0, 0, 0), 0.3)
    starts = random.uniform(-1.3, 1.3, (500, 2)) @ [1, 1j]
    ends = np.array([starts, starts + 0.1 * np.exp(1j * random.uniform(0, 7, 500))])
    support, turn = body.support(envelope), cmath.rect(1, seed)
    source = Edges("wall", (ends - 3) / turn, 3, turn, place_error=5.0, yaw_error=0.0)
    found = Nearby.of([source], body.normals, support, 0.0).gaps(support, 0.0) + 5.0
    true = shapely.distance(swept(body, envelope), shapely.linestrings(points(ends.T)))
    assert (found <= true + 1e-9).all() and (found >= 0.9 * true - 0.01)[true > 0].all()


@pytest.mark.parametrize("is_mask", [False, True])
def test_a_grids_edges_are_the_border_of_its_free_cells(is_mask):
    random = np.random.default_rng(0)
    grid = Grid(random.choice(3, (9, 12), p=[0.7, 0.2, 0.1]).astype(np.uint8), 0.5, 1 - 2j, is_mask)
    rows, columns = np.nonzero((grid.cells == FREE) != is_mask)
    x, y = 1 + 0.5 * columns, -2 + 0.5 * rows
    border = shapely.union_all(shapely.box(x, y, x + 0.5, y + 0.5)).boundary
    for place in random.uniform(-4, 9, (200, 2)):
        edges = shapely.linestrings(points(grid.edges(complex(*place), 1.2).T))
        found = shapely.distance(edges, shapely.Point(place)).min(initial=1.2)
        assert found == pytest.approx(min(border.distance(shapely.Point(place)), 1.2))


@pytest.mark.parametrize("span", [math.tau, -math.tau, 1.5 * math.pi])
def test_between_two_beams_the_nearer_counts_and_an_error_is_unseen(span):
    random, laser = np.random.default_rng(0), Laser("laser", (0.05, 4), 0.01, (0, 0, 0))
    angles, now = span * (np.arange(90) / 90 - 0.5), Reading(0.0, 0j, 0.0)
    ranges = random.choice([0.5, 1, 1.02, 3, np.inf, np.nan, 0], 30).repeat(3)
    beams = Beams(Fence(radius=0.2, scans=(laser,)), laser, angles, laser.mount)
    free = Scan(beams, ranges, now, now, 5.0).polygon
    known = np.nan_to_num(ranges, posinf=4.0) - 0.0099
    for share in (0, 0.3, 0.7):
        limits = np.maximum(np.minimum(known[:-1], known[1:]), 0.002)
        beyond = limits * np.exp(1j * (angles[:-1] + share * span / 90))
        assert not shapely.contains_xy(free, beyond.real, beyond.imag).any()
    inside = (known[1::3] - 0.02) * np.exp(1j * angles[1::3])
    assert shapely.contains_xy(free, inside.real, inside.imag)[known[1::3] > 0].all()
    assert free.contains(shapely.Point(-0.01, 0)) <= (abs(span) == math.tau)
