"""Certificates as JSON that stands alone."""

import hashlib
import json
from typing import Any

import numpy as np

from .. import capacity
from ..arrays import Array
from ..errors import InputError, InvalidCertificateError
from ..model.frame import Frame
from ..model.model_set import ModelSet
from ..model.problem import Problem
from ..sets.polytope import Polytope
from ..sets.zonotope import Zonotope
from ..synthesis.contractive.certificate import METHODS, Certificate
from ..synthesis.contractive.check import check_certificate
from .disk import PathLike, read_text, write_atomically
from .entries import Entry
from .problem_file import problem_from_dict, problem_to_dict

FORMAT = 1
_KEYS = (
    *("format", "method", "gain", "contraction", "invariant_set", "operating_point"),
    *("samples", "disturbance", "problem", "model_set", "digest"),
)


def save_certificate(certificate: Certificate, path: PathLike) -> None:
    """Write a certificate, replacing any earlier file in one step."""
    write_atomically(path, certificate_to_json(certificate))


def load_certificate(path: PathLike) -> Certificate:
    """Read a certificate and check its claim.

    Raises `InputError` if it is malformed, and `InvalidCertificateError` if it is false or altered.
    """
    text = read_text(path, capacity.MAX_CERTIFICATE_BYTES)
    certificate, intact = _parse(text, str(path))
    try:
        check_certificate(certificate)
    except InvalidCertificateError as error:
        altered = "" if intact else "; it was altered after it was issued"
        raise InvalidCertificateError(f"{path}: {error}{altered}") from None
    return _require_intact(certificate, intact, str(path))


def certificate_to_json(certificate: Certificate) -> str:
    """Return the text of a certificate, one line for each key, which reads back bit for bit."""
    model_set, region = certificate.model_set, certificate.invariant_set
    document = {
        "format": FORMAT,
        "method": certificate.method,
        "gain": certificate.gain.tolist(),
        "contraction": certificate.contraction,
        "invariant_set": {
            "H": region.H.tolist(),
            "h": region.h.tolist(),
            "limits": list(certificate.limits),
        },
        "operating_point": {
            "state": certificate.operating_state.tolist(),
            "input": certificate.operating_input.tolist(),
        },
        "samples": certificate.samples,
        "disturbance": {
            "estimated": not isinstance(certificate.problem.disturbance, Zonotope),
            "generators": certificate.disturbance.generators.tolist(),
            "center": certificate.disturbance.center.tolist(),
        },
        "problem": problem_to_dict(certificate.problem),
        "model_set": {
            "input_origin": model_set.frame.input_origin.tolist(),
            "input_scale": model_set.frame.input_scale.tolist(),
            "error_spread": model_set.error_spread.tolist(),
            "parts": [
                {
                    "states": part.states.tolist(),
                    **{
                        key: getattr(part.models, key).tolist()
                        for key in ("lower", "upper", "rows", "middles", "radii")
                    },
                }
                for part in model_set.parts
            ],
        },
    }
    document["digest"] = _digest(json.loads(json.dumps(document), parse_int=float))
    lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in document.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def certificate_from_json(text: str, source: str = "the certificate") -> Certificate:
    """Read a text that is well formed and unaltered. The claim is still to be checked."""
    return _require_intact(*_parse(text, source), source)


def _require_intact(certificate: Certificate, intact: bool, source: str) -> Certificate:
    if not intact:
        raise InvalidCertificateError(
            f"{source}: it was altered after it was issued (its digest differs); learn it again"
        )
    return certificate


def _digest(document: dict[str, Any]) -> str:
    """Hash the content, whatever its layout. This shows accidents; it is no signature."""
    content = {key: value for key, value in document.items() if key != "digest"}
    text = json.dumps(content, sort_keys=True).replace("-0.0,", "0.0,").replace("-0.0]", "0.0]")
    return hashlib.sha256(text.encode()).hexdigest()


def _parse(text: str, source: str) -> tuple[Certificate, bool]:
    try:
        if len(text) > capacity.MAX_CERTIFICATE_BYTES:
            raise InputError(f"it is larger than {capacity.MAX_CERTIFICATE_BYTES // 2**20} MiB")
        document = json.loads(text, parse_int=float, object_pairs_hook=_without_repeats)
        with np.errstate(all="ignore"):
            return _certificate(Entry(document)), document["digest"] == _digest(document)
    except json.JSONDecodeError as error:
        reason = f"line {error.lineno} is not JSON ({error.msg}); give a file that `learn` wrote"
    except RecursionError:
        reason = "it is nested too deeply to be a certificate"
    except InputError as error:
        reason = str(error)
    raise InputError(f"{source}: {reason}")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise InputError(f"the key {key[:60]!r} stands twice; keep one")
        mapping[key] = value
    return mapping


def _certificate(root: Entry) -> Certificate:
    if isinstance(root.value, dict) and root["format"].integer() != FORMAT:
        raise InputError(f"format must be {FORMAT}; a later format needs a later release")
    root.check_keys(_KEYS)
    root["digest"].text()
    if root["method"].text() not in METHODS:
        raise root["method"].wrong(" or ".join(METHODS))
    if root["samples"].integer() < 0:
        raise root["samples"].wrong("a count")
    problem = problem_from_dict(root["problem"].value, "problem")
    m = len(problem.inputs)
    size = len(problem.states) + m * problem.input_delay

    region, point = root["invariant_set"], root["operating_point"]
    region.check_keys(("H", "h", "limits"))
    point.check_keys(("state", "input"))
    facets = _count(region["h"], 1, capacity.MAX_FACETS)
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
    frame = Frame(
        problem, entry["input_origin"].vector(m), _at_least(entry["input_scale"], m, 1e-30)
    )
    spread = _at_least(entry["error_spread"], n, 0.0)
    lower, upper = np.zeros((2, *frame.shape))
    layout = ModelSet.from_box(frame, disturbance, spread, lower, upper).parts
    pieces = entry["parts"].items(f"a list of {len(layout)} parts", len(layout))
    slabs = []
    for part, piece in zip(layout, pieces, strict=True):
        piece.check_keys(("states", "lower", "upper", "rows", "middles", "radii"))
        if not np.array_equal(piece["states"].vector(None), part.states):
            raise piece["states"].wrong(str(part.states.tolist()))
        size = len(part.models.lower)
        low = piece["lower"].vector(size)
        lower[part.states] = low.reshape(len(part.states), -1)
        upper[part.states] = _at_least(piece["upper"], size, low).reshape(len(part.states), -1)
        count = _count(piece["middles"], 0, capacity.MAX_MODEL_CONSTRAINTS // len(layout))
        rows = piece["rows"].matrix(count, size)
        slabs.append((rows, piece["middles"].vector(count), _at_least(piece["radii"], count, 0.0)))
    boxed = ModelSet.from_box(frame, disturbance, spread, lower, upper)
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
