"""Putting numbers into ROS messages where a field mapping will find them."""

from collections.abc import Sequence
from typing import Any

from transforms3d.euler import euler2quat

from ..errors import InputError
from ..signals.fields import Field

_ANGLES = ("roll", "pitch", "yaw")


def write_fields(message: Any, values: Sequence[tuple[Field, float]]) -> None:
    """Set each field of a new message, so that `Field.read` returns its value."""
    angles = [0.0, 0.0, 0.0]
    for field, value in values:
        name, index = field.path[-1]
        owner = message
        try:
            for step, _ in field.path[:-1]:
                owner = getattr(owner, step)
            if name in _ANGLES:
                angles[_ANGLES.index(name)] = value
                turn = _orientation(owner)
                turn.w, turn.x, turn.y, turn.z = map(float, euler2quat(*angles, "sxyz"))
            elif index:
                _set_entry(owner, name, index, float(value))
            elif isinstance(getattr(owner, name), float):
                setattr(owner, name, float(value))
            else:
                raise TypeError
        except (AttributeError, TypeError):
            raise InputError(f"{field.text} cannot be set in a {type(message).__name__}") from None


def _orientation(owner: Any) -> Any:
    while not hasattr(owner, "w"):
        owner = owner.orientation if hasattr(owner, "orientation") else owner.pose
    return owner


def _set_entry(owner: Any, name: str, index: str, value: float) -> None:
    if not index.isdecimal() and index not in owner.name:
        owner.name.append(index)
    position = int(index) if index.isdecimal() else owner.name.index(index)
    entries = getattr(owner, name)
    entries.extend([0.0] * (position + 1 - len(entries)))
    entries[position] = value
