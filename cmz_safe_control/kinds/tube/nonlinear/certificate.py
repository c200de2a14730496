"""The nonlinear tube's certificate: a tube's, with the terms, and linearised where it rests."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ....arrays import Array
from ....model.transitions import Transitions
from ..certificate import TubeCertificate
from .check import check_nonlinear, resting_reach
from .planner import Planner
from .reach import Reachability

_DIRECTIONS, _HALVINGS = 16, 5  # of the rays along which an outline is sought


class NonlinearTubeCertificate(TubeCertificate):
    """Its `gain`, `error_bound` and `error_shares` are those at the resting point in the middle."""

    kind: ClassVar[str] = "nonlinear_tube"
    sampled_points: ClassVar[int] = 100

    @property
    def terms(self) -> tuple[str, ...]:
        """The model's terms, as listed or as found."""
        assert self.model.columns is not None
        return self.model.columns.terms

    @cached_property
    def reachability(self) -> Reachability:
        """The check of a plan."""
        return Reachability(self.model, self.evidence)

    @cached_property
    def error_shares(self) -> Array:
        limits = self.model.limits
        return resting_reach(self, self.reachability).radii[-1] / limits.half[: limits.hard]

    @cached_property
    def _search(self) -> Planner:
        return Planner(self, self.reachability)

    def has_plan(self, z: Array, among_zones: bool = True) -> bool:
        planner, layout = self._search, self.model.layout
        command = z[-layout.inputs :] if layout.commands else np.zeros(layout.inputs)
        planner.among_zones = among_zones
        found = planner.search(z, planner.fresh(z, np.r_[z[: layout.measured], command]))
        return found is not None and found.is_safe

    def resting_state(self, measurement: Array) -> Array:
        command = np.zeros(self.model.layout.inputs)
        return self.model.at(np.r_[measurement, command]).resting_state(measurement)

    def check(self, transitions: Transitions | None = None) -> None:
        check_nonlinear(self, transitions)

    def summary(self) -> str:
        return f"a nonlinear tube from {self.samples} steps"

    def outline(self, axes: tuple[int, ...]) -> list[Array]:
        """Return about where a machine at rest has a plan, with the other states central."""
        assert self.model.point is not None
        scaling, shown = self.model.scaling, list(axes)
        centre = self.model.point[: self.model.layout.measured]
        angles = np.linspace(0, 2 * np.pi, _DIRECTIONS if len(axes) > 1 else 2, endpoint=False)
        corners = []
        for direction in np.c_[np.cos(angles), np.sin(angles)][:, : len(axes)]:
            point, step = centre.copy(), 1.5 * direction / np.abs(direction).max()
            for _ in range(_HALVINGS + 1):
                trial, step = point.copy(), step / 2
                trial[shown] += step
                if np.abs(trial).max() < 1 and self.has_plan(self.resting_state(trial), False):
                    point = trial
            corners.append(point[shown])
        return [
            np.array(corners) * scaling.state_scale[shown] + self.problem.operating_state[shown]
        ]

    def to_dict(self) -> dict[str, Any]:
        model, weights = self.model, self.backup.weights
        assert model.columns is not None and model.point is not None and weights is not None
        *shared, evidence = super().to_dict().items()
        optional = {"bias": model.bias, "whitening": model.whitening}
        own = {
            "rest": model.point.tolist(),
            "weights": weights.tolist(),
            "term_sizes": model.columns.sizes.tolist(),
            "term_trends": model.columns.trends.tolist(),
            **{key: value.tolist() for key, value in optional.items() if value is not None},
        }
        return {"terms": list(self.terms), **dict(shared), **own, **dict([evidence])}
