"""The key `prior` of a problem file."""

from typing import Any

import numpy as np

from .. import capacity
from ..arrays import Array
from ..common.entries import Entry
from ..errors import InputError
from ..model.enclosure import Enclosure
from ..model.prior import DISCRETE, Prior
from ..sets.matrix_zonotope import ConstrainedMatrixZonotope

_OF_SETS = ("generators", "constraints")


def read_prior(entry: Entry, n: int, m: int) -> ConstrainedMatrixZonotope | Prior:
    """Return the prior under this key, for n states and m inputs."""
    entry.check_keys(["time", "parameters", "A", "B", "A_radius", "B_radius", *_OF_SETS])
    time = entry["time"].text().casefold() if entry["time"].given else DISCRETE
    is_plain = time == DISCRETE and not entry["parameters"].given
    return _matrix_zonotope(entry, n, m) if is_plain else _equations(entry, time, n, m)


def _equations(entry: Entry, time: str, n: int, m: int) -> Prior:
    for key in _OF_SETS:
        if entry[key].given:
            raise InputError(
                f"prior.{key} are for a discrete prior with no parameters; write each generator's "
                "factor as a parameter in [-1, 1]"
            )
    ranges, parameters = entry["parameters"], {}
    if ranges.given and not isinstance(ranges.value, dict):
        raise ranges.wrong("a range for each name, as in {mass: [1, 2]}")
    for name in ranges.value or {}:
        is_range = isinstance(ranges[name].value, list | tuple)
        parameters[name] = ranges[name].vector(2) if is_range else ranges[name].number()
    is_exact = not any(np.ptp(ends) for ends in parameters.values())
    radii = [
        _radius(entry[f"{key}_radius"], n, size, is_exact) for key, size in (("A", n), ("B", m))
    ]
    return Prior(_entries(entry["A"], n, n), _entries(entry["B"], n, m), parameters, time, *radii)


def _entries(entry: Entry, rows: int, columns: int) -> list[list[Any]]:
    """A flat list serves for a single row or column, as in `Entry.matrix`."""

    def listed(own: Entry, length: int, what: str) -> list[Entry]:
        is_lone = length == 1 and own.given and not isinstance(own.value, list | tuple)
        return [own] if is_lone else own.items(f"a list of {length} {what}", length)

    is_one_row = rows == 1 < columns and isinstance(entry.value, list) and len(entry.value) > 1
    table = [
        listed(row, columns, "entries")
        for row in ([entry] if is_one_row else listed(entry, rows, "rows"))
    ]
    return [
        [one.value if isinstance(one.value, str) else one.number() for one in row] for row in table
    ]


def _matrix_zonotope(entry: Entry, n: int, m: int) -> ConstrainedMatrixZonotope:
    center = np.hstack([entry["A"].matrix(n, n), entry["B"].matrix(n, m)])
    listed = entry["generators"].items("a list of matrices") if entry["generators"].given else []
    if len(listed) > capacity.MAX_PRIOR_GENERATORS:
        raise InputError(
            f"prior.generators exceed the limit of {capacity.MAX_PRIOR_GENERATORS}; "
            "use A_radius and B_radius"
        )
    radius = np.hstack(
        [
            _radius(entry[key], n, size, not listed)
            for key, size in (("A_radius", n), ("B_radius", m))
        ]
    )
    box = ConstrainedMatrixZonotope.from_interval(center, radius)
    constraints = entry["constraints"]
    if not listed:
        if constraints.given:
            raise InputError("prior.constraints act on prior.generators, and there are none")
        return box
    generators = np.array([item.matrix(n, n + m) for item in listed])
    if radius.any():
        generators = np.concatenate([generators, box.generators])
    if not constraints.given:
        return ConstrainedMatrixZonotope(generators, center)
    constraints.check_keys(["matrix", "vector"])
    matrix = constraints["matrix"].matrix(None, len(listed))
    if len(matrix) > capacity.MAX_PRIOR_GENERATORS:
        raise InputError(f"prior.constraints exceed the limit of {capacity.MAX_PRIOR_GENERATORS}")
    padded = np.pad(matrix, ((0, 0), (0, len(generators) - len(listed))))
    vector = constraints["vector"].vector(len(matrix))
    return ConstrainedMatrixZonotope(generators, center, padded, vector)


def _radius(entry: Entry, rows: int, columns: int, required: bool) -> Array:
    if required and not entry.given:
        raise InputError(
            f"{entry.key} is missing; say how far each entry may be from the truth, as a number "
            "or a matrix (0 states that it is known exactly), or give prior.parameters with ranges"
        )
    if isinstance(entry.value, list | tuple):
        return entry.not_negative(entry.matrix(rows, columns))
    return entry.not_negative(np.full((rows, columns), entry.number() if entry.given else 0.0))


def prior_to_dict(prior: ConstrainedMatrixZonotope) -> dict[str, Any]:
    """Return what `read_prior` reads."""
    if isinstance(prior, Enclosure):
        return prior.equations.to_dict()
    n = prior.shape[0]
    document: dict[str, Any] = {
        "A": prior.center[:, :n].tolist(),
        "B": prior.center[:, n:].tolist(),
    }
    radius = np.abs(prior.generators).sum(axis=0)
    box = ConstrainedMatrixZonotope.from_interval(prior.center, radius)
    vector = prior.vectorised.constraint_vector
    if not len(prior.generators) or (
        not len(vector) and np.array_equal(prior.generators, box.generators)
    ):
        return document | {"A_radius": radius[:, :n].tolist(), "B_radius": radius[:, n:].tolist()}
    document["generators"] = prior.generators.tolist()
    if len(vector):
        matrix = prior.vectorised.constraint_matrix.toarray()
        document["constraints"] = {"matrix": matrix.tolist(), "vector": vector.tolist()}
    return document
