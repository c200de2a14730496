import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.bag_messages import scan, transform

from cmz_safe_control import InputError
from cmz_safe_control.signals.laser_scans import planar_scan
from cmz_safe_control.signals.transforms import TransformTree


def tree_of(*messages, is_static=False):
    tree = TransformTree()
    for message in messages:
        tree.add(message, is_static)
    return tree


def test_any_two_frames_of_a_random_tree_are_joined_by_the_product_of_their_links():
    random, tree, poses = np.random.default_rng(0), TransformTree(), [np.eye(4)]
    for child in range(1, 12):
        parent, (shift, turn) = random.integers(child), random.uniform(-3, 3, (2, 3))
        tree.add(transform(f"/{parent}", str(child), shift, turn, seconds=child), child % 2)
        link = np.eye(4)
        link[:3, :3], link[:3, 3] = Rotation.from_euler("xyz", turn).as_matrix(), shift
        poses.append(poses[parent] @ link)
    for target, source in np.ndindex(12, 12):
        found = tree.lookup(str(target), str(source)).matrix
        assert poses[target] @ found == pytest.approx(poses[source])
    assert tree.lookup("0", "elsewhere") is None


def test_what_tf2_drops_is_dropped_and_a_loop_ends():
    broken = transform("map", "odom", (9, 0, 0), seconds=103)
    broken.transforms[0].transform.rotation.w = 0.0
    tree = tree_of(
        transform("map", "odom", (1, 0, 0), seconds=101),
        transform("map", "odom", (2, 0, 0), seconds=100),
        transform("map", "odom", (math.nan, 0, 0), seconds=102),
        broken,
        transform("a", "b"),
        transform("b", "a"),
    )
    found = tree.lookup("map", "odom")
    assert (found.planar, found.stamp) == ((1, 0, 0), 101 * 10**9)
    assert tree.lookup("map", "a") is None
    broken.transforms[0].transform.rotation.z = 0.7
    tree.add(broken, False)
    assert tree.lookup("map", "odom").planar == pytest.approx((9, 0, math.pi))


@pytest.mark.parametrize("turn", [(0, 0, 2), (math.pi, 0, 0.5), (0, math.pi, 0), (0.05, 0, 0)])
def test_a_scans_points_lie_where_the_whole_transform_puts_them(turn):
    angles, ranges = np.linspace(-2.3, 2.3, 50), np.linspace(1, 3, 50)
    mount = tree_of(transform("base", "laser", (0.2, 0.1, 0.3), turn)).lookup("base", "laser")
    found = planar_scan(scan(0, angles, ranges), mount)
    own = np.c_[ranges * np.cos(angles), ranges * np.sin(angles), 0 * ranges]
    true = Rotation.from_euler("xyz", turn).apply(own)[:, :2] + (0.2, 0.1)
    places = complex(*found.mount[:2]) + found.ranges * np.exp(1j * found.angles)
    assert places == pytest.approx(true @ [1, 1j], abs=1e-6)


def test_special_ranges_keep_their_meaning_and_a_tilted_laser_is_refused():
    message = scan(0, np.arange(6) / 10, [-np.inf, np.inf, np.nan, 0, 9, 1])
    tree = tree_of(transform("base", "laser"), transform("base", "down", turn=(0, 0.5, 0)))
    found = planar_scan(message, tree.lookup("base", "laser")).ranges
    np.testing.assert_equal(found, [-np.inf, np.inf, np.nan, np.nan, np.inf, 1])
    with pytest.raises(InputError, match="tilted by 29°"):
        planar_scan(message, tree.lookup("base", "down"))
