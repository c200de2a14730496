"""What all the package's pictures share."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .disk import PathLike, write_atomically

BLUE, GREEN, ORANGE, RED = "#1f5fa8", "#3a9a5c", "#d9822b", "#c22f3e"
UNCERTIFIED, CERTIFIED, REGION, LIMIT, FILTERED = ORANGE, BLUE, GREEN, "k", RED

_LONGEST_NAME = 20
_LEGEND_SPACING = 1.5  # of the font's size, from one row of a legend to the next
_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
# Names come from users' files, so a dollar sign in one is only a dollar sign.
_STYLE: dict[Any, Any] = {"text.parse_math": False, "text.usetex": False, "font.size": 11}


def short_name(name: str) -> str:
    """Return a user's name, cut to a length that fits beside an axis."""
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"


def picture_format(path: PathLike) -> str:
    """Return the format that a file's ending asks for; PNG if it has none."""
    ending = Path(path).suffix.lower().lstrip(".") or "png"
    if ending not in _FORMATS:
        raise InputError(f"{path}: a picture's name must end in one of .{', .'.join(_FORMATS)}")
    return ending


def legend_below(figure: Any, handles: Sequence[Any], labels: Sequence[str], columns: int) -> None:
    """Put one legend under all the panels of a figure or a subfigure."""
    # Ubuntu 24.04's matplotlib makes no room for a figure's legend, but it does for a blank label.
    rows = math.ceil(len(labels) / columns)
    figure.supxlabel("\n" * rows, fontsize="medium", linespacing=_LEGEND_SPACING)
    figure.legend(handles, labels, loc="lower center", ncols=columns, frameon=False)


@contextmanager
def picture(path: PathLike, width: float, height: float) -> Iterator[Any]:
    """Yield a figure of this size in inches, and then save it. No display is needed."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    ending, content = picture_format(path), io.BytesIO()
    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(width, height), layout="constrained")
        yield figure
        figure.savefig(content, format=ending, dpi=100)
    write_atomically(path, content.getvalue())


def draw_curves(axes: Any, curves: Sequence[Array], label: str, **style: Any) -> None:
    """Draw closed curves under one label."""
    for index, curve in enumerate(curves):
        axes.plot(*np.vstack([curve, curve[:1]]).T, label=None if index else label, **style)
