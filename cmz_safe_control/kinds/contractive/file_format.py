"""Reading a contractive certificate's own keys."""

import numpy as np

from ... import capacity
from ...arrays import Array
from ...common.entries import Entry
from ...errors import InputError, InvalidCertificateError
from ...model.model_set import ModelSet
from ...model.problem import Problem
from ...model.scaling import Scaling
from ...sets.polytope import Polytope
from ...sets.vertices import most_facets
from ...sets.zonotope import Zonotope
from ..base.certificate import METHODS
from .certificate import Certificate

_LEAST_SCALE = 1e-30  # what is divided by it stays finite

KEYS = (
    *("method", "gain", "contraction", "invariant_set", "operating_point"),
    *("samples", "disturbance", "model_set"),
)


def read(root: Entry, problem: Problem) -> Certificate:
    """Return the certificate in a file whose keys are known to be the right ones."""
    if root["method"].text() not in METHODS:
        raise root["method"].wrong(" or ".join(METHODS))
    m, size = len(problem.inputs), problem.layout().size

    region, point = root["invariant_set"], root["operating_point"]
    region.check_keys(("H", "h", "limits"))
    point.check_keys(("state", "input"))
    facets = _count(region["h"], 1, most_facets(size))
    certificate = Certificate(
        root["method"].text(),
        root["gain"].matrix(m, size),
        root["contraction"].number(),
        Polytope(region["H"].matrix(facets, size), region["h"].vector(facets)),
        tuple(name.text() for name in region["limits"].items(f"a list of {facets} names", facets)),
        point["input"].vector(m),
        _model_set(root["model_set"], problem, _disturbance(root["disturbance"], problem)),
        root["samples"].integer(),
    )
    if not np.array_equal(point["state"].vector(size), certificate.operating_state):
        raise InvalidCertificateError("operating_point.state is not the problem's")
    if root["disturbance"]["estimated"].value is not certificate.estimated:
        raise InvalidCertificateError("disturbance.estimated does not agree with its problem")
    return certificate


def _disturbance(entry: Entry, problem: Problem) -> Zonotope:
    entry.check_keys(("estimated", "generators", "center"))
    n = len(problem.states)
    first = entry["generators"].items(f"a list of {n} rows", n)[0]
    columns = _count(first, 0, capacity.MAX_DISTURBANCE_GENERATORS)
    return Zonotope(entry["generators"].matrix(n, columns), entry["center"].vector(n))


def _model_set(entry: Entry, problem: Problem, disturbance: Zonotope) -> ModelSet:
    entry.check_keys(("input_origin", "input_scale", "error_spread", "parts"))
    n, m = len(problem.states), len(problem.inputs)
    scaling = Scaling(
        problem, entry["input_origin"].vector(m), _at_least(entry["input_scale"], m, _LEAST_SCALE)
    )
    spread = _at_least(entry["error_spread"], n, 0.0)
    lower, upper = np.zeros((2, *scaling.shape))
    layout = ModelSet.from_box(scaling, disturbance, spread, lower, upper).parts
    pieces = entry["parts"].items(f"a list of {len(layout)} parts", len(layout))
    slabs, constraints = [], 0
    for part, piece in zip(layout, pieces, strict=True):
        piece.check_keys(("states", "lower", "upper", "rows", "middles", "radii"))
        if not np.array_equal(piece["states"].vector(None), part.states):
            raise piece["states"].wrong(str(part.states.tolist()))
        size = len(part.models.lower)
        low = piece["lower"].vector(size)
        lower[part.states] = low.reshape(len(part.states), -1)
        upper[part.states] = _at_least(piece["upper"], size, low).reshape(len(part.states), -1)
        count = _count(piece["middles"], 0, capacity.MAX_MODEL_CONSTRAINTS)
        constraints += count
        if constraints > capacity.MAX_MODEL_CONSTRAINTS:
            raise InputError(
                f"model_set exceeds the limit of {capacity.MAX_MODEL_CONSTRAINTS:,} inequalities"
            )
        rows = piece["rows"].matrix(count, size)
        slabs.append((rows, piece["middles"].vector(count), _at_least(piece["radii"], count, 0.0)))
    boxed = ModelSet.from_box(scaling, disturbance, spread, lower, upper)
    return boxed.with_models(
        [part.models.cut(*cuts) for part, cuts in zip(boxed.parts, slabs, strict=True)]
    )


def _count(entry: Entry, least: int, most: int) -> int:
    if not isinstance(entry.value, list) or not least <= len(entry.value) <= most:
        raise entry.wrong(f"a list of {least} to {most} numbers")
    return len(entry.value)


def _at_least(entry: Entry, length: int, least: float | Array) -> Array:
    values = entry.vector(length)
    if (values < least).any():
        raise InputError(f"{entry.key} has an entry that is too small to be possible")
    return values
