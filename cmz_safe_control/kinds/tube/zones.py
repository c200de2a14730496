"""The constraints that keep a plan out of the zones. Their proof is here, and uses no solver.

A plan is safe for a zone if it stays beyond one face, `d·y ≥ side`, for ever. With `R_k` the rows
of `d·y`, and `t_k` their tube, as in `constraints`:

    R_k ξ ≥ side + t_k  for k = 0..N,    R_∞ ξ ≥ side + t_N + ε,    where |R_N - R_∞| box ≤ ε.

A sample later the same holds for the same face, by the argument in `constraints`. Row 0 is among
them, so two samples in a row lie beyond one face, and so does the line between them: a thin zone
cannot be jumped. All rounding makes a zone larger.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ... import capacity
from ...arrays import Array, Indices
from ...errors import InvalidCertificateError
from ...model.keep_out import involved_states
from ...model.scaling import Scaling
from .constraints import Loop
from .limits import SCALING_ROUNDING


@dataclass(frozen=True, eq=False)
class Faces:
    """The faces of all zones, scaled, and moved out by the estimation error.

    A measurement y is beyond face j if `normals[j]·y[states] ≥ sides[j]`. Each normal's entries
    add up to 1 in size, so sides are in half-widths. `zones[j]` is the zone of face j.
    """

    states: Indices
    normals: Array
    sides: Array
    zones: Indices

    @classmethod
    def of(cls, scaling: Scaling) -> "Faces":
        """Return the faces of the zones of a `scaling`'s problem, which must have some."""
        problem, scale = scaling.problem, scaling.state_scale
        zones, origin = problem.keep_out, problem.operating_state
        rows, ends = np.vstack([z.H for z in zones]), np.concatenate([z.h for z in zones])
        rounding = SCALING_ROUNDING * (np.abs(ends) + np.abs(rows) @ (np.abs(origin) + scale))
        sides = ends - rows @ origin + np.abs(rows) @ problem.estimation_error + rounding
        sizes, states = np.abs(rows) @ scale, involved_states(zones)
        owners = np.repeat(np.arange(len(zones)), [len(zone.h) for zone in zones])
        return cls(states, (rows * scale / sizes[:, None])[:, states], sides / sizes, owners)

    @cached_property
    def starts(self) -> Indices:
        """The first face of each zone."""
        return np.flatnonzero(np.diff(self.zones, prepend=-1))

    @cached_property
    def of_zone(self) -> list[slice]:
        """The faces of each zone."""
        ends = [*self.starts.tolist(), len(self.sides)]
        return list(map(slice, ends[:-1], ends[1:]))

    @cached_property
    def on_box(self) -> Array:
        """The matrix from a box's `[lower; upper]` to the least value of each normal on it."""
        return np.c_[self.normals.clip(min=0), self.normals.clip(max=0)]


@dataclass(frozen=True, eq=False)
class ZoneConstraints:
    """`rows[i, k]·ξ` predicts the i-th of `faces.states`, k samples ahead; the last k is steady.

    A plan is beyond face j if `normals[j]·predictions ≥ needed[j]` at every k. If that holds as
    computed, it holds exactly for any ξ in its box.
    """

    faces: Faces
    rows: Array
    needed: Array

    def entered(self, xi: Array) -> int | None:
        """Return a zone with no face that the plan in `xi` stays beyond, or None.

        A NaN is beyond no face.
        """
        faces, path = self.faces, self._flat_rows.dot(xi).reshape(len(self.rows), -1)
        # A zone is far if a box around the whole path is beyond one face, by the whole tube.
        gaps = faces.on_box.dot(np.concatenate((path.min(1), path.max(1)))) - self._most_needed
        for zone in (~(np.maximum.reduceat(gaps, faces.starts) >= 0.0)).nonzero()[0].tolist():
            own = faces.of_zone[zone]
            if not (faces.normals[own].dot(path) - self.needed[own]).min(1).max() >= 0.0:
                return zone
        return None

    def relaxed(self, tube_share: float, overshoot: float) -> "ZoneConstraints":
        """Return constraints that ask for less before the steady state. They prove nothing.

        Args:
            tube_share: The share of the tube that is kept.
            overshoot: The half-widths by which a plan may enter a zone.
        """
        sides, needed = self.faces.sides[:, None], self.needed.copy()
        needed[:, :-1] = sides + tube_share * (needed[:, :-1] - sides) - overshoot
        return replace(self, needed=needed)

    @cached_property
    def _flat_rows(self) -> Array:
        return np.asfortranarray(self.rows.reshape(-1, self.rows.shape[-1]))

    @cached_property
    def _most_needed(self) -> Array:
        return np.asarray(self.needed.max(axis=1))


def zone_constraints(loop: Loop, horizon: int) -> ZoneConstraints:
    """Return the conditions of the module's docstring, for every face of every zone.

    Args:
        loop: The scaled model under its backup law.
        horizon: N, in samples, as the loop's other constraints have it.

    Raises:
        InvalidCertificateError: The constraints would be past the limit on their size.
    """
    faces, box, rounding = Faces.of(loop.model.scaling), loop.box, loop.rounding
    if (horizon + 2) * (len(faces.states) * loop.size + len(faces.sides)) > (
        capacity.MAX_TUBE_ENTRIES
    ):
        raise InvalidCertificateError(
            f"its zones need more than {capacity.MAX_TUBE_ENTRIES:,} numbers (the limit)"
        )
    normals, sizes = faces.normals, np.abs(faces.normals)
    rows: list[Array] = [np.eye(loop.size)[faces.states]]
    tubes: list[Array] = [np.zeros(len(normals))]
    for _ in range(horizon):
        errors = np.abs(normals @ (rows[-1] @ loop.error_entry)) @ loop.model.error
        tubes.append(tubes[-1] + errors + 2 * sizes @ (np.abs(rows[-1]) @ loop.step_rounding))
        rows.append(rows[-1] @ loop.motion)
    rows.append(loop.steady[faces.states])
    # The test of a plan rounds too, by no more than this.
    testing = 2 * rounding * sizes @ (np.abs(rows) @ box).max(axis=0)
    tubes.append(tubes[-1] + np.abs(normals @ (rows[-2] - rows[-1])) @ box + testing)
    margins = np.transpose(tubes) * (1 + (horizon + 3) * rounding) + testing[:, None]
    return ZoneConstraints(faces, np.stack(rows, axis=1), faces.sides[:, None] + margins)
