"""Maps and masks. The expected cells are those of Nav2's map server, but for its unknown grey."""

import numpy as np
import PIL.Image
import pytest
import yaml

from cmz_safe_control import InputError
from cmz_safe_control.files.map_file import load_map
from cmz_safe_control.model.grid import FREE

GREYS = [0, 50, 100, 150, 205, 254, 255]
KEYS = {"image": "map.png", "resolution": 0.1, "origin": [-1, 2, 0], "negate": 0}
KEYS |= {"occupied_thresh": 0.65, "free_thresh": 0.25}


def write(folder, pixels=(GREYS,), dtype=np.uint8, **keys):
    keys = {key: value for key, value in (KEYS | keys).items() if value is not None}
    PIL.Image.fromarray(np.array(pixels, dtype=dtype)).save(folder / keys["image"])
    (folder / "map.yaml").write_text(yaml.safe_dump(keys))
    return str(folder / "map.yaml")


def free(path, is_mask=False):
    return "".join(".#"[int(cell != FREE)] for cell in load_map(path, is_mask).cells.ravel())


@pytest.mark.parametrize("image", ["map.png", "map.pgm", "map.bmp"])
@pytest.mark.parametrize(
    ("keys", "as_map", "as_mask"),
    [
        ({}, "#####..", "##....."),
        ({"free_thresh": 0.5}, "###.#..", "##....."),
        ({"mode": "Scale"}, "#####..", "##....."),
        ({"negate": True}, ".######", "....###"),
        ({"mode": "raw", "negate": 1}, ".######", "..#...."),
    ],
)
def test_each_mode_frees_what_nav2_does_but_never_unknown(tmp_path, image, keys, as_map, as_mask):
    path = write(tmp_path, image=image, **keys)
    assert (free(path), free(path, is_mask=True)) == (as_map, as_mask)


def test_colour_transparency_and_16_bits(tmp_path):
    colours = [[[255, 255, 255, 255], [255, 255, 255, 254], [255, 255, 0, 255]]]
    assert free(write(tmp_path, colours)) == ".##"
    assert free(write(tmp_path, [[0, 205 * 257, 65535]], np.uint16)) == "##."


def test_the_origin_is_the_lower_left_corner_and_a_mask_frees_what_lies_off_it(tmp_path):
    path = write(tmp_path, [[0, 0], [255, 0]])
    places = (-0.99 + 2.01j, -0.99 + 2.11j, -0.89 + 2.01j, -1.01 + 2.01j)
    assert list(map(load_map(path, False).is_free, places)) == [True, False, False, False]
    assert load_map(path, True).is_free(places[-1])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"origin": [0, 0, 0.3]}, "yaw of 0.3"),
        ({"origin": [0, 0]}, "origin"),
        ({"resolution": 0}, "resolution must be at least"),
        ({"negate": None}, "negate"),
        ({"mode": "binary"}, "trinary, scale, raw"),
        ({"free_thresh": 19.6}, "thresholds must be shares"),
    ],
)
def test_a_bad_key_is_named_with_its_file(tmp_path, keys, message):
    with pytest.raises(InputError, match=f"map.yaml: .*{message}"):
        load_map(write(tmp_path, **keys), False)


@pytest.mark.parametrize(
    ("data", "message"),
    [(b"P5\n9 9\n255\nab", "not a whole"), (b"P5\n9000 9000\n255\n", "crop it"), (b"", "not a")],
)
def test_a_cut_or_huge_image_is_refused(tmp_path, data, message):
    path = write(tmp_path, image="map.pgm")
    (tmp_path / "map.pgm").write_bytes(data)
    with pytest.raises(InputError, match=message):
        load_map(path, False)


def test_a_served_map_may_differ_only_in_its_unknown_cells(tmp_path):
    grid = load_map(write(tmp_path), False)
    served = np.array([[100, 100, -1, -1, 0, 0, 0]], dtype=np.int8)
    assert not grid.difference_from(served, float(np.float32(0.1)), -1 + 2j)
    assert "origin" in grid.difference_from(served, 0.1, -1 + 2.1j)
    assert "4 of its cells" in grid.difference_from(served[:, ::-1], 0.1, -1 + 2j)
