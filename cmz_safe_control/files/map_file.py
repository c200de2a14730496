"""Nav2's maps and keep-out masks: a YAML file, and the image that it names."""

import os
import warnings

import numpy as np
from numpy.typing import NDArray

from .. import capacity
from ..common.disk import read_text
from ..common.entries import Entry
from ..common.yaml_text import parse_yaml
from ..errors import InputError
from ..model.grid import FREE, OCCUPIED, UNKNOWN, Grid, check_grid_size

_MODES = ("trinary", "scale", "raw")
_FLAGS = {"0": False, "false": False, "1": True, "true": True}
_FORMATS = ("PPM", "PNG", "BMP", "JPEG", "TIFF", "GIF")  # PPM stands for PGM too
_SAVED_AS_UNKNOWN = 205  # a grey that many files' free_thresh would take as free
_LETHAL = 100

Image = NDArray[np.uint8]


def load_map(path: str, is_mask: bool) -> Grid:
    """Read a map, in which only cells of value 0 are free, or a mask, in which only 100 blocks.

    Nav2's versions make a colour grey in different ways, so a cell blocks if any channel does.
    """
    if not path.lower().endswith((".yaml", ".yml")):
        raise InputError(f"{path}: name the map's YAML file, and not its image")
    text = read_text(path, capacity.MAX_PROBLEM_BYTES)
    try:
        file = Entry(parse_yaml(text))
        if not isinstance(file.value, dict):
            raise InputError("it has none of a map's keys, such as image and resolution")
        x, y, yaw = file["origin"].vector(3).tolist()
        if yaw:
            raise InputError(
                f"its origin has a yaw of {yaw:g}. Nav2's AMCL and costmaps ignore that, and other "
                "tools obey it. If Nav2 localises in this map, set the yaw to 0"
            )
        resolution, by_grey = file["resolution"].number(), _cells_by_grey(file, is_mask)
        greys, opaque = _read_image(os.path.join(os.path.dirname(path), file["image"].text()))
        cells = np.maximum.reduce([by_grey[grey] for grey in greys])
        if opaque is not None and _mode(file) != "raw":
            cells[~opaque] = FREE if is_mask else UNKNOWN
        return Grid(cells[::-1].copy(), resolution, complex(x, y), is_mask)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _mode(file: Entry) -> str:
    mode = file["mode"].text().casefold() if file["mode"].given else _MODES[0]
    if mode not in _MODES:
        raise file["mode"].wrong(f"one of {', '.join(_MODES)}")
    return mode


def _cells_by_grey(file: Entry, is_mask: bool) -> Image:
    """Return the cell that each of the 256 greys stands for."""
    grey, mode = np.arange(256), _mode(file)
    negate = _FLAGS.get(str(file["negate"].value).casefold())
    if negate is None:
        raise file["negate"].wrong("0 or 1")
    free, occupied = file["free_thresh"].number(), file["occupied_thresh"].number()
    if mode == "raw":
        values = np.where(grey <= _LETHAL, grey, -1)
    elif not 0 <= free < occupied <= 1:
        raise InputError("its thresholds must be shares, with free_thresh below occupied_thresh")
    else:
        darkness = grey if negate else 255 - grey
        share = (darkness / 255 - free) / (occupied - free)
        between = np.floor(_LETHAL * share + 0.5) if mode == "scale" else -1
        values = np.where(share >= 1, _LETHAL, np.where(share <= 0, 0, between))
        values[(darkness == 255 - _SAVED_AS_UNKNOWN) & (values == 0)] = -1
    if is_mask:
        return np.where(values == _LETHAL, OCCUPIED, FREE).astype(np.uint8)
    return np.select([values == 0, values > 0], [FREE, OCCUPIED], UNKNOWN).astype(np.uint8)


def _read_image(path: str) -> tuple[list[Image], NDArray[np.bool_] | None]:
    """Return the image's channels, and where it is opaque, if not everywhere."""
    import PIL.Image

    if not os.path.isfile(path):
        raise InputError(f"there is no image {path}; its path counts from the YAML file's folder")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of a large image, which is refused here
            image = PIL.Image.open(path, formats=_FORMATS)
        with image:
            check_grid_size(image.height, image.width)
            if image.mode.startswith("I"):  # 16 bits
                return [(np.asarray(image) // 257).clip(0, 255).astype(np.uint8)], None
            if image.mode in ("1", "L") and "transparency" not in image.info:
                return [np.asarray(image.convert("L"))], None
            *colours, alpha = np.moveaxis(np.asarray(image.convert("RGBA")), 2, 0)
            return colours, alpha == 255
    except InputError:
        raise
    except Exception as error:  # Pillow's decoders raise errors of many types
        raise InputError(f"{path} is not a whole PGM, PNG or BMP image ({error})") from None
