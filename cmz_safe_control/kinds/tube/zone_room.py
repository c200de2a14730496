"""How much room keep-out zones leave for the machine to rest in."""

import numpy as np

from ...arrays import Array
from ...errors import Cause, NoCertificateError
from ...model.keep_out import zone_name
from ...sets.linear_program import LinearProgram
from .constraints import Loop, PlanConstraints
from .face_search import Choice, FaceSearch
from .program import Proposal
from .zones import Faces, ZoneConstraints

_MOST_SOLVES = 3_000
_SPARE = 5e-3  # half-widths, so that a guard's QP has room there too
_MOST_NAMED = 12
_SAMPLED = 2_000


def clear_share(faces: Faces, tubes: Array) -> float:
    """Return about the share of the limits that is outside the zones, by these states' tubes."""
    points = np.random.default_rng(0).uniform(-1, 1, (len(tubes), _SAMPLED))
    gaps = faces.normals @ points - (faces.sides + np.abs(faces.normals) @ tubes)[:, None]
    return float((np.maximum.reduceat(gaps, faces.starts) >= 0).all(axis=0).mean())


def require_room(loop: Loop, constraints: PlanConstraints, zones: ZoneConstraints) -> None:
    """Raise `NoCertificateError` unless some steady state keeps the limits and every zone."""
    faces, fixed = zones.faces, loop.fixed  # a steady state depends on the 1 and the constant alone
    of_limits = constraints.matrix[constraints.step < 0][:, fixed]
    of_faces, needed = faces.normals @ zones.rows[:, -1, fixed], zones.needed[:, -1]

    def solve(choice: Choice) -> Proposal | None:
        program = LinearProgram(
            np.r_[1.0, -loop.box[loop.constant]], np.r_[1.0, loop.box[fixed[1:]]]
        )
        program.add_rows(of_limits, -1.0, 1.0)
        program.add_rows(of_faces[list(choice)], needed[list(choice)] + _SPARE, np.inf)
        point = program.maximise(np.zeros(len(fixed))).point
        return Proposal(point, np.zeros(0)) if len(point) else None

    def entered(point: Array) -> int | None:
        gaps = np.maximum.reduceat(of_faces @ point - needed, faces.starts)
        return int(gaps.argmin()) if gaps.min() < 0 else None

    def options(zone: int) -> range:
        return range(len(needed))[faces.of_zone[zone]]

    search = FaceSearch(faces, solve, entered, options, _MOST_SOLVES)
    if search.first(()) is not None or not search.met:
        return
    names = [zone_name(zone) for zone in sorted(search.met)]
    more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
    error = NoCertificateError(
        f"No certificate: {', '.join(names[:_MOST_NAMED])}{more} "
        f"{'leave' if len(names) > 1 else 'leaves'} no room. No state was found at which the "
        "machine can rest inside the limits and outside the zones, once each is moved by the "
        f"constraint tightening (up to {(needed - faces.sides).max():.0%} of a half-width). Check "
        "the zones' units, and that each gives the states to avoid and not those to keep.",
        Cause.KEEP_OUT,
    )
    error.is_final = True
    raise error
