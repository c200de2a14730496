"""An occupancy grid: a map of walls, or a mask of keep-out zones. Places are complex, x + iy."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .. import capacity
from ..errors import InputError

FREE, OCCUPIED, UNKNOWN = range(3)
Places = NDArray[np.complexfloating]


@dataclass(frozen=True, eq=False)
class Grid:
    """Square cells of `resolution` metres. Row 0 is the lowest, and `origin` its left corner.

    Only `FREE` cells may be entered. The ground off the grid is free for a mask, and not for a map.
    """

    cells: NDArray[np.uint8]
    resolution: float
    origin: complex
    is_mask: bool = False

    def __post_init__(self) -> None:
        check_grid_size(*self.cells.shape)
        if not capacity.MIN_MAP_RESOLUTION <= self.resolution < capacity.MAX_MAGNITUDE:
            raise InputError(
                f"resolution must be at least {capacity.MIN_MAP_RESOLUTION} metres for each cell"
            )

    @property
    def corner(self) -> complex:
        """The upper right corner."""
        return self.origin + self.resolution * complex(*self.cells.shape[::-1])

    def is_free(self, place: complex) -> bool:
        """Say whether the cell at a place may be entered."""
        row, column = self._cell(place)
        if 0 <= row < self.cells.shape[0] and 0 <= column < self.cells.shape[1]:
            return bool(self.cells[row, column] == FREE)
        return self.is_mask

    def are_free(self, places: Places) -> NDArray[np.bool_]:
        """Return `is_free` for each of many places."""
        local = (places - self.origin) / self.resolution
        rows, columns = np.floor([local.imag, local.real]).astype(np.intp)
        height, width = self.cells.shape
        is_on_grid = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
        cells = self.cells[rows.clip(0, height - 1), columns.clip(0, width - 1)]
        return np.where(is_on_grid, cells == FREE, self.is_mask)

    def edges(self, place: complex, reach: float) -> Places:
        """Return two rows: the ends of each side between a free cell and another.

        All that lie within `reach` of the place are among them (outer).
        """
        half = reach * (1 + 1j)
        (low, left), (high, right) = self._cell(place - half), self._cell(place + half)
        rows, columns = self.cells.shape
        low, left = min(max(low - 1, 0), rows), min(max(left - 1, 0), columns)
        window = self.cells[low : max(high + 2, 0), left : max(right + 2, 0)] == FREE
        # A side that only the window's own end makes lies beyond the reach.
        free = np.pad(window, 1, constant_values=self.is_mask)
        row, column = np.nonzero(free[1:, 1:-1] != free[:-1, 1:-1])
        level = column + 1j * row
        row, column = np.nonzero(free[1:-1, 1:] != free[1:-1, :-1])
        upright = column + 1j * row
        ends = np.array([np.r_[level, upright], np.r_[level + 1, upright + 1j]])
        return self.origin + self.resolution * (ends + complex(left, low))

    def fits(self, radius: float) -> bool:
        """Say whether the square inside a disc of this radius fits on free cells anywhere."""
        from scipy.ndimage import minimum_filter

        side = int(math.sqrt(2) * radius / self.resolution)
        if side > min(self.cells.shape):
            return False
        return bool(minimum_filter(self.cells == FREE, max(side, 1), mode="constant").any())

    @cached_property
    def runs(self) -> list[int]:
        """The cells row by row. Each run of equal ones is 3 times its length plus its value."""
        flat = self.cells.ravel()
        starts = np.flatnonzero(np.r_[True, flat[1:] != flat[:-1]])
        return list((3 * np.diff(starts, append=len(flat)) + flat[starts]).tolist())

    def difference_from(self, values: NDArray[np.int8], resolution: float, origin: complex) -> str:
        """Say how an OccupancyGrid's values differ. A map server may take unknown cells as free."""
        if values.shape != self.cells.shape:
            return "it has {1} by {0} cells, not {3} by {2}".format(
                *values.shape, *self.cells.shape
            )
        if not math.isclose(resolution, self.resolution, rel_tol=1e-6):
            return f"its resolution is {resolution:.4g}, not {self.resolution:.4g}"
        if not abs(origin - self.origin) < self.resolution / 100:
            return f"its origin is {abs(origin - self.origin):.3g} m away"
        differing = int((self.cells == np.where(values == 0, OCCUPIED, FREE)).sum())
        return f"{differing:,} of its cells differ" if differing else ""

    def _cell(self, place: complex) -> tuple[int, int]:
        local = (place - self.origin) / self.resolution
        return math.floor(local.imag), math.floor(local.real)


def check_grid_size(rows: int, columns: int) -> None:
    """Refuse a grid that is empty or past the limit."""
    if not (min(rows, columns) > 0 and rows * columns <= capacity.MAX_MAP_CELLS):
        raise InputError(
            f"it has {columns:,} by {rows:,} cells, and must have 1 to {capacity.MAX_MAP_CELLS:,} "
            "in all; crop it, or use a coarser resolution"
        )
