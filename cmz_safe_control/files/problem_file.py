"""The problem file, which docs/formats.md describes key by key."""

import json
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import yaml

from .. import capacity
from ..common.disk import PathLike, read_text, write_atomically
from ..common.entries import Entry
from ..common.yaml_text import parse_yaml
from ..errors import InputError
from ..model.limit_checks import check_robot_names
from ..model.problem import DisturbanceEstimate, Problem
from ..sets.polytope import Polytope
from ..sets.zonotope import Zonotope
from . import log_entries
from .fence_entries import fence_to_dict, read_drive, read_fence
from .prior_entries import prior_to_dict, read_prior
from .zone_entries import read_zones, zone_to_dict

FORMAT = 1
_KEYS = (
    "format",
    "sample_time",
    "states",
    "inputs",
    "state_limits",
    "input_limits",
    "disturbance",
    "prior",
    "operating_point",
    "estimation_error",
    "input_delay",
    "max_latency",
    "bridge_lost_states",
    "history",
    "keep_out",
    "terms",
    "fence",
    *log_entries.KEYS,
)


def load_problem(path: PathLike) -> Problem:
    """Read a problem file.

    Args:
        path: The YAML file. Any maps that it names are relative to its folder.

    Raises:
        InputError: The file is malformed or past a limit. The message names the key or the line.
    """
    text = read_text(path, capacity.MAX_PROBLEM_BYTES)
    try:
        document = parse_yaml(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return problem_from_dict(document, str(path), os.path.dirname(os.path.abspath(path)))


def save_problem(problem: Problem, path: PathLike) -> None:
    """Write a problem file that `load_problem` reads back exactly.

    Args:
        problem: Any problem. The cells of its maps go into the file.
        path: The YAML file. Any earlier one is replaced in one step.

    Raises:
        InputError: The file cannot be written, or would be past the limit on its size.
    """
    document = json.loads(json.dumps(problem_to_dict(problem)))  # so that no list is an alias
    text = yaml.safe_dump(document, sort_keys=False, default_flow_style=None, allow_unicode=True)
    if len(text.encode()) > capacity.MAX_PROBLEM_BYTES:
        raise InputError(f"{path}: the problem is too large for one file; keep its maps as files")
    write_atomically(path, text)


def problem_from_dict(mapping: Any, source: str, folder: str = "") -> Problem:
    """Return the problem in a parsed file. Errors start with `source`, and paths at `folder`."""
    try:
        return _problem(Entry(mapping), folder)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def problem_to_dict(problem: Problem) -> dict[str, Any]:
    """Return plain data from which `problem_from_dict` rebuilds exactly the same numbers."""
    document: dict[str, Any] = {
        "format": FORMAT,
        "sample_time": float(problem.sample_time),
        "states": list(problem.states),
        "inputs": list(problem.inputs),
        "state_limits": _limits_to_dict(problem.state_limits),
    }
    if problem.input_limits is not None:
        document["input_limits"] = _limits_to_dict(problem.input_limits)
    document["disturbance"] = _disturbance_to_dict(problem.disturbance)
    if problem.prior is not None:
        document["prior"] = prior_to_dict(problem.prior)
    point: dict[str, Any] = {"state": problem.operating_state.tolist()}
    point["input"] = "learn" if problem.learn_trim else problem.operating_input.tolist()
    if problem.learn_trim and problem.operating_input.any():
        point["reference_input"] = problem.operating_input.tolist()
    document["operating_point"] = point
    if problem.estimation_error.any():
        document["estimation_error"] = {"bound": problem.estimation_error.tolist()}
    if problem.input_delay:
        document["input_delay"] = int(problem.input_delay)
    if problem.max_latency:
        document["max_latency"] = float(problem.max_latency)
    if problem.bridge_lost_states:
        document["bridge_lost_states"] = True
    if problem.history is not None:
        document["history"] = "auto" if problem.history == "auto" else int(problem.history)
    if problem.keep_out:
        document["keep_out"] = [zone_to_dict(zone, problem.states) for zone in problem.keep_out]
    if problem.terms is not None:
        document["terms"] = "auto" if problem.terms == "auto" else list(problem.terms)
    if problem.fence is not None:
        del document["state_limits"], document["operating_point"]
        document["fence"] = fence_to_dict(problem.fence)
    return {**document, **log_entries.log_keys_to_dict(problem)}


def _problem(file: Entry, folder: str) -> Problem:
    if not file.given:
        raise InputError(
            "it is empty; it needs sample_time, states, inputs, state_limits and disturbance"
        )
    # A later format may have keys unknown here, so its number is the more useful complaint.
    versioned = isinstance(file.value, Mapping) and file["format"].given
    if versioned and file["format"].number() != FORMAT:
        raise file["format"].wrong(f"{FORMAT}, the only format that this version reads")
    file.check_keys(_KEYS)
    if any(file[key].given for key in ("history", "keep_out", "terms", "fence")):
        states = _names(file["states"], capacity.MAX_TUBE_STATES)
    else:
        states = _names(
            file["states"], capacity.MAX_STATES, f", or {capacity.MAX_TUBE_STATES} with `history`"
        )
    inputs = _names(file["inputs"], capacity.MAX_INPUTS)
    n, m = len(states), len(inputs)
    if file["fence"].given:
        check_robot_names(states, inputs, read_drive(file["fence"]))
        _refuse_beside_fence(file)
    optional = _operating_point(file["operating_point"], n, m)
    if file["input_limits"].given:
        optional["input_limits"] = _limits(file["input_limits"], inputs)
    if file["prior"].given:
        optional["prior"] = read_prior(file["prior"], n, m)
    if file["estimation_error"].given:
        file["estimation_error"].check_keys(["bound"])
        optional["estimation_error"] = file["estimation_error"]["bound"].vector(n)
    if file["input_delay"].given:
        optional["input_delay"] = file["input_delay"].integer()
    if file["max_latency"].given:
        optional["max_latency"] = file["max_latency"].number()
    optional["bridge_lost_states"] = log_entries.flag(file["bridge_lost_states"])
    if file["history"].given:
        optional["history"] = _history(file["history"])
    if file["keep_out"].given:
        optional["keep_out"] = read_zones(file["keep_out"], states)
    if file["terms"].given:
        optional["terms"] = _terms(file["terms"])
    optional |= log_entries.read_log_keys(file, states + inputs, folder)
    if file["fence"].given:
        return Problem.fenced(
            file["sample_time"].number(),
            states,
            inputs,
            read_fence(file["fence"], folder),
            optional.pop("input_limits", None),
            _disturbance(file["disturbance"], n) if file["disturbance"].given else None,
            **optional,
        )
    return Problem(
        file["sample_time"].number(),
        states,
        inputs,
        _limits(file["state_limits"], states),
        _disturbance(file["disturbance"], n),
        **optional,
    )


def _refuse_beside_fence(file: Entry) -> None:
    """A key that was read and then not honoured would pass for a part of the guarantee."""
    if file["keep_out"].given:
        raise InputError("with a fence, keep_out is a list of polygons inside `fence`; move it")
    for key in ("state_limits", "operating_point", "prior"):
        if file[key].given:
            raise InputError(
                f"{key} cannot go with a fence; remove it. The fence limits where the robot goes, "
                "and input_limits how fast"
            )


def _names(entry: Entry, limit: int, otherwise: str = "") -> tuple[str, ...]:
    wanted = f"a list of 1 to {limit} names in brackets (the limit is {limit}{otherwise})"
    names = tuple(item.text() for item in entry.items(wanted))
    if not 1 <= len(names) <= limit:
        raise entry.wrong(wanted)
    for name in names:
        if name.casefold() in log_entries.TIME_KEYS:
            raise InputError(f"{entry.key}: the name {name!r} is kept for the log's time column")
    return names


def _limits(entry: Entry, names: tuple[str, ...]) -> Polytope:
    if entry.form(("lower", "upper"), ("H", "h")) == "H":
        normals = entry["H"].matrix(None, len(names))
        if not 1 <= len(normals) <= capacity.MAX_FACETS:
            raise InputError(f"{entry.key}.H must have 1 to {capacity.MAX_FACETS} rows (the limit)")
        return Polytope(normals, entry["h"].vector(len(normals)))
    lower, upper = entry["lower"].vector(len(names)), entry["upper"].vector(len(names))
    for name, low, high in zip(names, lower, upper, strict=True):
        if low >= high:
            raise InputError(
                f"{entry.key}.lower must be below upper, but {name} has {low:g} and {high:g}"
            )
    return Polytope.from_box(lower, upper)


def _limits_to_dict(limits: Polytope) -> dict[str, Any]:
    n = limits.dimension
    if np.array_equal(limits.H, np.vstack([np.eye(n), -np.eye(n)])):
        return {"lower": (-limits.h[n:]).tolist(), "upper": limits.h[:n].tolist()}
    return {"H": limits.H.tolist(), "h": limits.h.tolist()}


def _disturbance(entry: Entry, n: int) -> Zonotope | DisturbanceEstimate:
    form = entry.form(("bound",), ("generators", "center"), ("estimate",))
    if form == "estimate":
        entry["estimate"].check_keys(["margin"])
        margin = entry["estimate"]["margin"]
        return DisturbanceEstimate(margin.number()) if margin.given else DisturbanceEstimate()
    if form == "bound":
        bound = entry["bound"].not_negative(entry["bound"].vector(n))
        return Zonotope(np.diag(bound), np.zeros(n))
    center = entry["center"].vector(n) if entry["center"].given else np.zeros(n)
    return Zonotope(entry["generators"].matrix(n, None), center)


def _disturbance_to_dict(disturbance: Zonotope | DisturbanceEstimate) -> dict[str, Any]:
    if isinstance(disturbance, DisturbanceEstimate):
        return {"estimate": {"margin": float(disturbance.margin)}}
    bound = np.abs(disturbance.generators).sum(axis=1)
    if not disturbance.center.any() and np.array_equal(disturbance.generators, np.diag(bound)):
        return {"bound": bound.tolist()}
    return {"generators": disturbance.generators.tolist(), "center": disturbance.center.tolist()}


def _operating_point(entry: Entry, n: int, m: int) -> dict[str, Any]:
    if not entry.given:
        return {}
    entry.check_keys(["state", "input", "reference_input"])
    trim = entry["input"]
    learn = isinstance(trim.value, str) and trim.value.strip().casefold() == "learn"
    if isinstance(trim.value, str) and trim.value.isalpha() and not learn:
        raise trim.wrong(f"a list of {m} number(s), or the word learn")
    if entry["reference_input"].given and not learn:
        raise InputError("operating_point.reference_input goes with `input: learn` only; remove it")
    reference = entry["reference_input"] if learn else trim
    return {
        "operating_state": entry["state"].vector(n) if entry["state"].given else np.zeros(0),
        "operating_input": reference.vector(m) if reference.given else np.zeros(m),
        "learn_trim": learn,
    }


def _is_auto(entry: Entry) -> bool:
    return isinstance(entry.value, str) and entry.value.strip().casefold() == "auto"


def _terms(entry: Entry) -> Any:
    """A lone expression serves for a list of one. The problem checks them."""
    if _is_auto(entry):
        return "auto"
    return [entry.value] if isinstance(entry.value, str) else entry.value


def _history(entry: Entry) -> int | str:
    if _is_auto(entry):
        return "auto"
    try:
        return entry.integer()
    except InputError:
        raise entry.wrong("auto, or a whole number of samples from 1") from None
