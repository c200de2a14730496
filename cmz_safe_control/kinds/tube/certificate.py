"""The tube certificate: a model, a bound on its error, and a law that outlasts such errors."""

from dataclasses import fields, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ... import capacity
from ...arrays import Array, checked_array
from ...errors import InputError
from ...model.transitions import Transitions
from .check import check_guarantee
from .constraints import Backup
from .description import describe
from .guarantee import Coverage, Estimate, ModelBox, TubeGuarantee
from .model import TubeModel
from .planner import Planner
from .program import Cost, Program
from .region import resting_outline, resting_state, sampled_share


class TubeCertificate(TubeGuarantee):
    """A tube's guarantee, with what it allows. Its properties are in the user's units."""

    kind: ClassVar[str] = "tube"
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
        horizon = min(open_ended.rows.horizon + 1, capacity.MAX_HORIZON)
        certificate = replace(open_ended, horizon=horizon)
        vars(certificate).update(loop=open_ended.loop, rows=open_ended.rows)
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
        return Planner(self.loop, self.rows)

    @cached_property
    def error_shares(self) -> Array:
        """The share of each half-width in `model.limits` that errors can use."""
        limits = self.model.limits
        return (self.rows.tubes / limits.half)[: limits.hard]

    @cached_property
    def share_of_limits(self) -> float:
        """The share of the state limits that `contains` accepts, estimated from random points."""
        return sampled_share(self.model.scaling, self.contains)

    def plan_from(self, z: Array) -> Array | None:
        """Return ξ with a safe plan for a scaled z, or None."""
        loop = self.loop
        xi = np.r_[z, 1.0, np.zeros(loop.size - loop.known)]
        return self.planner.search(self._any_plan, xi, xi[loop.command])

    @cached_property
    def _any_plan(self) -> Program:
        loop = self.loop
        return self.planner.program(Cost(np.eye(loop.size)[loop.command], 1.0))

    def contains(self, state: ArrayLike) -> bool:
        """Say whether a safe plan exists, for a whole z or for a machine resting at a state."""
        scaling, layout = self.model.scaling, self.model.layout
        if np.size(state) not in (layout.measured, layout.size):
            raise InputError(
                f"the state must have {layout.measured} entries, or {layout.size} with its history"
            )
        given = checked_array(np.ravel(state), "the state", (None,))
        if len(given) < layout.size:
            return self.plan_from(resting_state(self.model, scaling.states(given))) is not None
        origin = layout.steady(self.problem.operating_state, scaling.input_origin)
        units = layout.steady(scaling.state_scale, scaling.input_scale)
        return self.plan_from((given - origin) / units) is not None

    def check(self, transitions: Transitions | None = None) -> None:
        check_guarantee(self, transitions)

    def describe(self, logs_checked: bool = True) -> list[str]:
        return describe(self, logs_checked)

    def outline(self, axes: tuple[int, ...]) -> list[Array]:
        return [resting_outline(self.planner, axes)]

    def model_size(self) -> tuple[float, int]:
        if isinstance(self.evidence, Estimate):
            return super().model_size()
        return float((self.evidence.upper - self.evidence.lower).mean()), 0

    def to_dict(self) -> dict[str, Any]:
        model, backup = self.model, self.backup
        return {
            "history": model.history,
            "samples": self.samples,
            "error": model.error.tolist(),
            "changes": None if model.changes is None else model.changes.tolist(),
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
        """Leave out the rows, which are large and soon rebuilt."""
        return {field.name: getattr(self, field.name) for field in fields(self)}


def _plain(record: Coverage | Estimate | ModelBox) -> dict[str, Any]:
    return {name: np.asarray(value).tolist() for name, value in vars(record).items()}
