"""The tube certificate: a model, a bound on its error, and a backup law that rejects it."""

from dataclasses import fields, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ... import capacity
from ...arrays import Array, checked_array
from ...errors import InputError
from ...model.transitions import Transitions
from ...sets.linear_program import LinearProgram
from ...sets.outline import outline
from ..base.rest import resting_commands
from .check import check_guarantee
from .constraints import Backup
from .description import describe
from .guarantee import Coverage, Estimate, ModelBox, TubeGuarantee
from .model import TubeModel
from .planner import Planner
from .program import Cost, Program
from .ramp import Ramp

_MOST_DRAWS = 200_000
_DIRECTIONS = 40


class TubeCertificate(TubeGuarantee):
    """A tube's guarantee, with what it allows. Its properties are in the user's units."""

    kind: ClassVar[str] = "tube"
    sampled_points: ClassVar[int] = 400  # from which `share_of_limits` is estimated
    method = "exact"
    contraction = float("nan")

    @classmethod
    def with_least_horizon(
        cls,
        model: TubeModel,
        backup: Backup,
        evidence: ModelBox | Estimate,
        coverage: Coverage,
        samples: int,
    ) -> "TubeCertificate":
        """Return a checked certificate, or raise `InvalidCertificateError`."""
        open_ended = cls(model, backup, capacity.MAX_HORIZON, evidence, coverage, samples)
        open_ended.check()
        # Another machine's rounding may take a sample longer to settle.
        horizon = min(open_ended.constraints.horizon + 1, capacity.MAX_HORIZON)
        certificate = replace(open_ended, horizon=horizon)
        vars(certificate).update(loop=open_ended.loop, constraints=open_ended.constraints)
        return certificate

    @property
    def retreats(self) -> bool:
        return self.estimated

    @property
    def error_bound(self) -> Array:
        """The bound on each state's prediction error in one sample."""
        return self.model.error * self.model.scaling.state_scale

    @property
    def gain(self) -> Array:  # type: ignore[override]
        """The backup law's gain on z."""
        scaling = self.model.scaling
        units = self.model.layout.steady(scaling.state_scale, scaling.input_scale)
        return self.backup.gain * scaling.input_scale[:, None] / units

    @cached_property
    def planner(self) -> Planner:
        """The search for safe plans."""
        return Planner(self.loop, self.constraints, self.zones)

    @cached_property
    def error_shares(self) -> Array:
        """The constraint tightening of each of the user's limits, as a share of its half-width."""
        limits = self.model.limits
        return (self.constraints.tubes / limits.half)[: limits.hard]

    @cached_property
    def share_of_limits(self) -> float:
        """The share of the state limits that `contains` accepts, from fixed random points."""
        limits, random = self.problem.state_limits, np.random.default_rng(0)
        points = np.zeros((0, limits.dimension))
        for _ in range(_MOST_DRAWS // self.sampled_points):
            drawn = random.uniform(*limits.bounding_box(), (self.sampled_points, limits.dimension))
            points = np.vstack([points, drawn[(drawn @ limits.H.T <= limits.h).all(axis=1)]])
            if len(points) >= self.sampled_points:
                break
        accepted = [self.contains(point) for point in points[: self.sampled_points]]
        return float(np.mean(accepted)) if accepted else float("nan")

    def plan_from(self, z: Array) -> Array | None:
        """Return ξ with a safe plan for a scaled z, or None."""
        return _plan_from(self.planner, self._any_plan, z)

    def has_plan(self, z: Array, among_zones: bool = True) -> bool:
        """Say whether a safe plan is found for a scaled z, with or without the keep-out zones."""
        if among_zones or self.zones is None:
            return self.plan_from(z) is not None
        planner = Planner(self.loop, self.constraints)
        return _plan_from(planner, _any_plan(planner), z) is not None

    @cached_property
    def _any_plan(self) -> Program:
        return _any_plan(self.planner)

    def resting_state(self, measurement: Array) -> Array:
        """Return the scaled z of a machine that rests at a scaled measurement."""
        return self.model.resting_state(measurement)

    def contains(self, state: ArrayLike) -> bool:
        """Say whether a safe plan is found from a state.

        Args:
            state: A whole z, or the measured state of a machine at rest, in the problem's units.

        Raises:
            InputError: It is not finite, or has neither size.
        """
        scaling, layout = self.model.scaling, self.model.layout
        if np.size(state) not in (layout.measured, layout.size):
            raise InputError(
                f"the state must have {layout.measured} entries, or {layout.size} with its history"
            )
        given = checked_array(np.ravel(state), "the state", (None,))
        if len(given) < layout.size:
            return self.has_plan(self.resting_state(scaling.states(given)))
        origin = layout.steady(self.problem.operating_state, scaling.input_origin)
        units = layout.steady(scaling.state_scale, scaling.input_scale)
        return self.has_plan((given - origin) / units)

    def check(self, transitions: Transitions | None = None) -> None:
        check_guarantee(self, transitions)

    def describe(self, logs_checked: bool = True) -> list[str]:
        return describe(self, logs_checked)

    def outline(self, axes: tuple[int, ...]) -> list[Array]:
        return [_resting_outline(self.planner, axes)]

    def resting_commands(self) -> Array:
        model = self.model
        return resting_commands(model.scaling, model.drift)

    def logged_range(self) -> Array:
        scaling, coverage = self.model.scaling, self.coverage
        origin = np.r_[self.problem.operating_state, scaling.input_origin]
        units = np.r_[scaling.state_scale, scaling.input_scale]
        return np.asarray(origin + units * np.array([coverage.lower, coverage.upper]))

    def model_size(self) -> tuple[float, int]:
        if isinstance(self.evidence, Estimate):
            return super().model_size()
        return float((self.evidence.upper - self.evidence.lower).mean()), 0

    def to_dict(self) -> dict[str, Any]:
        model, backup = self.model, self.backup
        optional = {"fitted_changes": model.fitted_changes, "bridge": model.bridge}
        return {
            "history": model.history,
            "samples": self.samples,
            "error": model.error.tolist(),
            "changes": None if model.changes is None else model.changes.tolist(),
            **({} if model.ramp is None else {"ramp": _plain(model.ramp)}),
            **{key: value.tolist() for key, value in optional.items() if value is not None},
            "decays": backup.decays.tolist(),
            "plan_bound": backup.plan_bound,
            "settling": backup.settling,
            "horizon": self.horizon,
            "coverage": _plain(self.coverage),
            "gain": backup.gain.tolist(),
            "model": model.theta.tolist(),
            "evidence": _plain(self.evidence),
        }

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the constraints, which are large and soon rebuilt."""
        return {field.name: getattr(self, field.name) for field in fields(self)}


def _any_plan(planner: Planner) -> Program:
    return planner.program(Cost(np.eye(planner.loop.size)[planner.loop.command], 1.0))


def _plan_from(planner: Planner, program: Program, z: Array) -> Array | None:
    loop = planner.loop
    xi = np.r_[z, 1.0, np.zeros(loop.size - loop.known)]
    return planner.search(program, xi, xi[loop.command])


def _plain(record: Coverage | Estimate | ModelBox | Ramp) -> dict[str, Any]:
    return {name: np.asarray(value).tolist() for name, value in vars(record).items()}


def _resting_outline(planner: Planner, axes: tuple[int, ...]) -> Array:
    """Return an estimate of where a machine at rest has a plan, projected on one or two states."""
    loop, model, constraints = planner.loop, planner.loop.model, planner.constraints
    standing, size, shown = model.standing, model.layout.size, list(axes)
    # The unknowns are the measurement, the command that holds it at rest, and the plan.
    rows = constraints.matrix[np.union1d(planner.working, np.flatnonzero(constraints.step == 0))]
    reach = np.r_[model.limits.reach[: model.layout.measured], loop.box[loop.command]]
    bounds = np.r_[reach, loop.box[loop.known :]]
    program = LinearProgram(-bounds, bounds)
    matrix = np.hstack([rows[:, :size] @ standing[:size], rows[:, loop.known :]])
    program.add_rows(matrix, -1 - rows[:, size], 1 - rows[:, size])
    angles = np.linspace(0, 2 * np.pi, _DIRECTIONS if len(axes) > 1 else 2, endpoint=False)
    directions = np.c_[np.cos(angles), np.sin(angles)][:, : len(axes)]
    found = (program.maximise(d @ np.eye(len(bounds))[shown]).point for d in directions)
    points = np.array([point[shown] for point in found if len(point)])
    if not len(points):
        return np.zeros((0, len(axes)))
    origin = model.scaling.problem.operating_state[shown]
    return outline(points * model.scaling.state_scale[shown] + origin)
