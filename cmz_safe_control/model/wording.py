"""A problem's assumptions and limits, in words."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..sets.polytope import Polytope
from ..sets.zonotope import Zonotope
from .fence import Fence
from .keep_out import involved_states, ranges_of, zone_name
from .problem import Problem

_MOST_LISTED = 12  # rows or corners; more would bury the rest


def describe_problem(problem: Problem) -> list[str]:
    """Return the limits that a guarantee is about, and all that it assumes."""
    facts = {"sample time": f"{problem.sample_time:.10g} s"}
    if problem.fence is None:
        facts["state limits"] = _limits(problem.state_limits, problem.states)
    else:
        facts |= _fence(problem.fence)
    facts |= _zones(problem)
    facts["input limits"] = _limits(problem.input_limits, problem.inputs)
    if isinstance(problem.disturbance, Zonotope):
        facts["disturbance"] = _disturbance(problem.disturbance, problem.states)
    else:
        facts["disturbance"] = "not stated, but estimated from a log"
    if problem.estimation_error.any():
        facts["sensor error"] = f"at most {named(problem.states, problem.estimation_error)}"
    if problem.input_delay:
        facts["input delay"] = f"{problem.input_delay} sample(s)"
    if problem.max_latency:
        facts["latency"] = f"at most {problem.max_latency:g} s, which the error bound must cover"
    if isinstance(problem.terms, tuple):
        facts["terms"] = "; ".join(problem.terms)
    if problem.prior is not None:
        facts["prior"] = "A and B lie in the problem's prior"
    return [f"  {label:14} {text}" for label, text in facts.items()]


def named(names: Sequence[str], values: Iterable[float]) -> str:
    """Return values with their names, such as "position 0.1, velocity 2"."""
    return ", ".join(f"{name} {value:.4g}" for name, value in zip(names, values, strict=True))


def _limits(limits: Polytope | None, names: Sequence[str]) -> str:
    if limits is None:
        return "none"
    ranges = _ranges(names, *limits.bounding_box())
    slanted = np.flatnonzero(np.count_nonzero(limits.H, axis=1) > 1)
    if not len(slanted):
        return ranges
    if len(slanted) > _MOST_LISTED:
        return f"a polytope of {len(limits.h)} rows, within {ranges}"
    rows = (f"{_weighted(limits.H[row], names)} <= {limits.h[row]:.10g}" for row in slanted)
    return f"{ranges}, with {' and '.join(rows)}"


def _zones(problem: Problem) -> dict[str, str]:
    zones, names, facts = problem.keep_out, problem.states, {}
    if len(zones) > _MOST_LISTED:
        return {"keep_out": f"{len(zones)} zones"}
    for index, zone in enumerate(zones):
        if ranges := ranges_of(zone, names):
            text = _ranges(list(ranges), *np.transpose(list(ranges.values())))
        elif len(zone.h) > _MOST_LISTED:
            on = ", ".join(names[state] for state in involved_states([zone]))
            text = f"a polytope of {len(zone.h)} rows on {on}"
        else:
            rows = zip(zone.H, zone.h, strict=True)
            text = " and ".join(f"{_weighted(row, names)} <= {side:.10g}" for row, side in rows)
        facts[zone_name(index)] = text
    return facts


def _weighted(weights: Iterable[float], names: Sequence[str]) -> str:
    terms = (f"{weight:.6g} {name}" for weight, name in zip(weights, names, strict=True) if weight)
    return " + ".join(terms).replace("+ -", "- ")


def _disturbance(noise: Zonotope, names: Sequence[str]) -> str:
    ranges = _ranges(names, *noise.bounding_box())
    if (np.count_nonzero(noise.generators, axis=0) <= 1).all():
        return f"{ranges}, in each step"
    return f"a zonotope of {noise.generators.shape[1]} generators within {ranges}, in each step"


def _ranges(names: Sequence[str], lower: Iterable[float], upper: Iterable[float]) -> str:
    return ", ".join(
        f"{name} {low + 0.0:.10g} to {high + 0.0:.10g}"
        for name, low, high in zip(names, lower, upper, strict=True)
    )


def _fence(fence: Fence) -> dict[str, str]:
    frame = f", in the frame {fence.ground_frame}" if fence.ground_frame else ""
    facts = {"fence": _polygon(fence.inside.tolist()) + frame} if len(fence.inside) else {}
    if len(fence.keep_out) > _MOST_LISTED:
        facts["keep out"] = f"{len(fence.keep_out)} zones"
    else:
        for number, zone in enumerate(fence.keep_out, 1):
            facts[f"keep out {number}"] = _polygon(zone.tolist())
    if len(fence.footprint):
        facts["footprint"] = _polygon(fence.footprint.tolist())
    else:
        facts["robot radius"] = f"{fence.radius:.10g} m"
    return facts | describe_surroundings(fence)


def describe_surroundings(fence: Fence) -> dict[str, str]:
    """Return what a fence assumes beyond its polygons and its body, by labels."""
    facts = {} if fence.is_plain else {"drive": fence.drive}
    for index, grid in enumerate((fence.map, *fence.masks)):
        if grid is not None:
            rows, columns = grid.cells.shape
            facts[f"mask {index}" if index else "map"] = (
                f"{columns} by {rows} cells of {grid.resolution:g} m, in the frame "
                f"{fence.ground_frame}"
            )
    if error := fence.localization_error:
        facts["localisation"] = (
            f"within {error.position:g} m and {error.yaw:g} rad at a correction, and "
            f"{error.drift:.1%} of the motion since, as stated"
        )
    for laser in fence.scans:
        facts[f"laser {laser.name}"] = (
            f"sees every obstacle up to {laser.range[1]:g} m, within {laser.error:g} m, as stated"
        )
    if fence.scans:
        speed = fence.obstacle_speed
        facts["obstacles"] = f"move at up to {speed:g} m/s" if speed else "do not move"
    if fence.blind_speed:
        facts["unseen space"] = f"may be entered at {fence.blind_speed:g} m/s, uncertified"
    return facts


def _polygon(corners: list[list[float]]) -> str:
    if len(corners) > _MOST_LISTED:
        box = _ranges("xy", np.min(corners, axis=0), np.max(corners, axis=0))
        return f"{len(corners)} corners, within {box}"
    return ", ".join(f"[{x:.10g}, {y:.10g}]" for x, y in corners)


def limit_names(limits: Polytope, names: tuple[str, ...], key: str) -> tuple[str, ...]:
    """Return a name for each row, such as "position <= 1" or "state_limits row 3"."""
    found = []
    for index, (row, side) in enumerate(zip(limits.H.tolist(), limits.h.tolist(), strict=True)):
        used = [k for k, weight in enumerate(row) if weight]
        weight = row[used[0]]
        simple = f"{names[used[0]]} {'<=' if weight > 0 else '>='} {side / weight + 0.0:g}"
        found.append(simple if len(used) == 1 else f"{key} row {index + 1}")
    return tuple(found)
