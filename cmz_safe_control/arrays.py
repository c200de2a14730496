"""The array types, the check that arrays pass as they enter, and ways to spare memory."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.intp]


def checked_array(value: ArrayLike, name: str, shape: tuple[int | None, ...]) -> Array:
    """Return a read-only copy that is finite and has `shape`, in which None is any length."""
    try:
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold numbers only, in rows of equal length") from None
    if array.shape != shape and (
        array.ndim != len(shape)
        or any(want not in (None, got) for want, got in zip(shape, array.shape, strict=True))
    ):
        wanted = " by ".join("any" if size is None else str(size) for size in shape)
        found = " by ".join(map(str, array.shape)) or "a single number"
        raise InputError(f"{name} must have size {wanted}, not {found}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite; replace its NaN or infinite entries")
    array.flags.writeable = False
    return array


def as_slice(indices: Indices) -> slice | Indices:
    """Return indices that count up by one as a slice, which takes a view and not a copy."""
    if len(indices) and (np.diff(indices) == 1).all():
        return slice(int(indices[0]), int(indices[-1]) + 1)
    return indices


def side_by_side(columns: Iterable[Array], shape: tuple[int, int]) -> Array:
    """Return columns as a read-only table. One that is all zero takes no memory."""
    table = None
    for index, column in enumerate(columns):
        if column.any():
            table = np.zeros(shape) if table is None else table
            table[:, index] = column
    return np.broadcast_to(0.0 if table is None else table, shape)
