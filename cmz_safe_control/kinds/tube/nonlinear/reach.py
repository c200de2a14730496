"""The check of a nonlinear plan: boxes that hold the machine for ever. It uses no solver.

docs/nonlinear.md has the argument. A plan is rolled out on the nonlinear model, to z̄. Its backup
law freezes the columns' slopes at J, which makes the deviation δ = z - z̄ linear:

    δ+ = Φ δ + E (e + θ_columns·r),    |e| ≤ ē,    |r| ≤ |slopes over the box - J|·(box's radius).

So δ_k lies in a zonotope, the sum of the responses to each earlier e and r, and its box gives r_k
in turn. Once z̄ has nearly settled, the frozen model takes over, with r bounded over a box that its
tube is shown never to leave. Every bound is outer, and rounding is added to each tube.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ..constraints import Backup
from ..guarantee import Estimate, ModelBox
from ..model import LEAST_ERROR, TubeModel
from ..stated import Lifting, error_parts
from ..zones import Faces
from . import compiled
from .compiled import Dynamics
from .law import Law, law_for

_TERM_ROUNDING = 1e-13  # of a term's value


class Plan(NamedTuple):
    """A law, and `values`: the command now, the constant and the decaying inputs."""

    law: Law
    values: Array


class Reach(NamedTuple):
    """Boxes that hold the limited quantities under a plan: see `compiled.roll_out`."""

    plan: Plan
    steps: int
    middles: Array
    radii: Array
    slopes: Array
    leverages: Array


@dataclass(frozen=True, eq=False)
class Reachability:
    """Follows the plans of one model. With a box of models, its error bound is taken from that."""

    model: TubeModel
    evidence: ModelBox | Estimate | None = None

    @cached_property
    def tape(self) -> compiled.Tape:
        """The model's columns."""
        assert self.model.columns is not None
        return self.model.columns.tape

    @cached_property
    def faces(self) -> Faces | None:
        """The faces of any keep-out zones."""
        return Faces.of(self.model.scaling) if self.model.scaling.problem.keep_out else None

    @cached_property
    def dynamics(self) -> Dynamics:
        """The model, for the compiled loops."""
        model, layout, limits = self.model, self.model.layout, self.model.limits
        assert model.columns is not None
        n, m, terms = layout.measured, layout.inputs, len(model.columns.terms)
        present, places = layout.size + m, model.columns.places(layout)

        def padded(matrix: Array) -> Array:
            """Make room for the commands that are still in flight."""
            where = [layout.regressors] * (present - layout.regressors)
            return np.insert(matrix, where, 0.0, axis=1)

        on_terms, none = np.abs(model.theta[:, layout.regressors : -1]), model.theta[:0]
        error, spread, sensor_error = model.error, none, np.zeros(n)
        if isinstance(self.evidence, ModelBox):
            noise, spread = error_parts(model, self.evidence)
            error = noise + LEAST_ERROR
            sensor_error = Lifting.of(model).sensor_error / model.scaling.state_scale
        sizes = np.tile(1 + np.abs(model.columns.trends).sum(axis=1), len(places))
        source = np.arange(present + on_terms.shape[1] + 1)
        source[n : layout.size] = layout.carried
        source[present + terms : -1] -= terms
        dynamics = Dynamics(
            padded(model.theta),
            on_terms,
            source,
            places,
            np.array([*layout.names(range(n), range(n, n + m)), *range(n, n + m)], dtype=np.intp),
            np.r_[sensor_error, np.zeros(m)],
            error + _TERM_ROUNDING * on_terms @ sizes,
            padded(none if model.whitening is None else model.whitening),
            padded(spread),
            limits.rows[: limits.hard, np.r_[:n, layout.size : present]],
            np.r_[:n, limits.states : limits.states + m].astype(np.intp),
            np.ones(n) if model.bias is None else model.error / model.bias,
            layout.history + layout.delay,
        )
        return compiled.packed(dynamics)

    def predict(self, present: Array) -> tuple[Array, Array]:
        """Return the scaled measurement after a known `present` `[z; u]`, and its error's bound."""
        count = len(self.dynamics.axes)
        frozen = np.zeros((len(self.tape.ends), count))
        predicted, w, missed = compiled.predict(
            self.tape, self.dynamics, frozen, present, np.zeros(count)
        )
        return predicted, w[: len(predicted)] + self.dynamics.on_terms @ missed

    def law(self, linearised: TubeModel, backup: Backup) -> Law | None:
        """Return the `backup` law on a `linearised` model, or None if it is not seen to settle."""
        return law_for(self.tape, self.dynamics, linearised, backup)

    def follow(self, z: Array, plan: Plan) -> Reach:
        """Return boxes that hold the limited quantities for ever under a plan (outer).

        Args:
            z: The scaled history of measurements and commands, all of it known.
            plan: The backup law, the command now, the constant and the decaying inputs.
        """
        response, blocks = plan.law[:2]
        found = compiled.roll_out(self.tape, self.dynamics, response, z, plan.values, blocks)
        return Reach(plan, *found)

    def excess(self, reach: Reach) -> Array:
        """Return the half-widths by which each box of a `reach` exceeds each limit.

        The present command is left out, as it is clipped to its own limits.
        """
        limits = self.model.limits
        excess = np.abs(reach.middles - limits.middle[: limits.hard])
        excess += reach.radii - limits.half[: limits.hard]
        excess[0, limits.states :] = 0.0
        return np.asarray(excess)

    def gaps(self, middles: Array, radii: Array) -> Array:
        """Return the half-widths by which the boxes `middles ± radii` all lie beyond each face."""
        faces = self.faces
        assert faces is not None
        least = faces.normals @ middles[:, faces.states].T
        least -= np.abs(faces.normals) @ radii[:, faces.states].T
        return np.asarray(least.min(axis=1) - faces.sides)

    def entered(self, middles: Array, radii: Array) -> int | None:
        """Return a zone with no face that all the boxes `middles ± radii` are beyond, or None."""
        if self.faces is None:
            return None
        is_clear = np.maximum.reduceat(self.gaps(middles, radii), self.faces.starts) >= 0
        return None if is_clear.all() else int(is_clear.argmin())

    def is_safe(self, reach: Reach, among_zones: bool = True) -> bool:
        """Say whether a `reach` keeps every limit for ever, and if `among_zones` every zone too."""
        if not (reach.steps and self.excess(reach).max() <= 0.0):
            return False
        return not among_zones or self.entered(reach.middles, reach.radii) is None

    def resting(self, law: Law, rest: Array) -> Array:
        """Return the values of the plan under which a `law` holds the scaled `[y; u]` of `rest`."""
        n, layout, response = self.model.layout.measured, self.model.layout, law.response
        constant = rest[n:] - response.gain @ layout.steady(rest[:n], rest[n:])
        return np.r_[rest[n:], constant, np.zeros(len(response.decays) * layout.inputs)]
