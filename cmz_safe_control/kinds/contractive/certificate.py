"""The certificate: a gain, a set, and the guarantee that the one keeps the machine in the other."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, checked_array
from ...errors import InputError
from ...model.model_set import ModelSet
from ...model.parameter_ranges import Ranges, describe_ranges, parameter_ranges
from ...model.problem import DisturbanceEstimate, Problem
from ...model.transitions import Transitions
from ...model.wording import named
from ...sets.outline import outline
from ...sets.polytope import Polytope
from ...sets.zonotope import Zonotope
from ..base.certificate import NOT_CHECKED, AnyCertificate
from ..base.rest import resting_commands
from .aims import rounded_up
from .check import check_against_logs, check_guarantee
from .exact import Design
from .loop import Loop, Shape
from .volume import volume


@dataclass(frozen=True, eq=False)
class Certificate(AnyCertificate):
    """A gain and a contractive polytope, which `check_certificate` confirms or rejects.

    With `d = x - operating_state` and `u = operating_input + gain·d`, for every model in
    `model_set` and every disturbance:

        H d ≤ h   implies   H d+ ≤ contraction·h,   with x and u inside their limits.

    Here x is the measured state, followed under an input delay by the commands in flight, oldest
    first. All values are in the problem's units.

    Attributes:
        method: "exact" or "direct".
        gain: K, with a row for each input.
        contraction: λ, which is below 1.
        invariant_set: H and h.
        limits: The name of the limit behind each row of H.
        operating_input: The input that holds the machine at its operating state.
        model_set: Θ, the models that fit the prior and the data.
        samples: How many steps it was learned from.
    """

    kind: ClassVar[str] = "contractive"
    method: str
    gain: Array
    contraction: float
    invariant_set: Polytope
    limits: tuple[str, ...]
    operating_input: Array
    model_set: ModelSet
    samples: int

    @classmethod
    def from_design(cls, design: Design, method: str, samples: int) -> "Certificate":
        """Return a scaled `design` in the user's units, with its contraction rounded up.

        `method` and `samples` record how it was learned.
        """
        loop, rows = design.loop, design.shape.rows
        invariant_set = Polytope(rows / loop.scale, np.ones(len(rows)))
        if not loop.problem.input_delay and np.array_equal(rows, loop.state_rows):
            invariant_set = loop.measured_limits
        return cls(
            method,
            design.gain * loop.model_set.scaling.input_scale[:, None] / loop.scale,
            rounded_up(design.contraction),
            invariant_set,
            design.shape.limits,
            loop.operating_input,
            loop.model_set,
            samples,
        )

    def design(self) -> Design:
        """Return the gain, the set and the stated contraction in scaled coordinates, unchecked."""
        scaling = self.model_set.scaling
        loop = Loop(
            self.model_set, (self.operating_input - scaling.input_origin) / scaling.input_scale
        )
        rows = self.invariant_set.H * loop.scale / self.invariant_set.h[:, None]
        gain = self.gain * loop.scale / scaling.input_scale[:, None]
        return Design(loop, Shape(rows, self.limits), gain, self.contraction)

    @property
    def problem(self) -> Problem:
        return self.model_set.scaling.problem

    @property
    def disturbance(self) -> Zonotope:
        """The problem's disturbance, or the estimate that stands in for it."""
        return self.model_set.disturbance

    @cached_property
    def operating_state(self) -> Array:
        """The x at which d is zero."""
        return self.problem.layout().steady(self.problem.operating_state, self.operating_input)

    @cached_property
    def share_of_limits(self) -> float:
        """The share of the state limits' volume that the set covers, with the trim in flight."""
        n, limits = len(self.problem.states), self.problem.state_limits
        room = limits.h - limits.H @ self.problem.operating_state
        scale = self.model_set.scaling.state_scale
        inner = self.invariant_set.H[:, :n] * scale / self.invariant_set.h[:, None]
        return min(volume(inner) / volume(limits.H * scale / room[:, None]), 1.0)

    @cached_property
    def covers_limits(self) -> bool:
        """Whether the invariant set is the state limits, less any estimation error."""
        region, limits = self.invariant_set, self.design().loop.measured_limits
        return np.array_equal(region.H, limits.H) and np.array_equal(region.h, limits.h)

    def nominal_model(self) -> tuple[Array, Array]:
        """Return one sample's A and B for a model well inside the set, in the user's units."""
        model, n = self.model_set.nominal(), len(self.problem.states)
        return model[:, :n], model[:, n : n + len(self.problem.inputs)]

    def parameter_ranges(self) -> Ranges:
        """Return the least and the greatest value of each uncertain parameter of the prior."""
        return parameter_ranges(self.model_set)

    def figures(self) -> dict[str, float]:
        return {"share_of_limits": round(self.share_of_limits, 4)}

    def summary(self) -> str:
        share = f"{100 * self.share_of_limits:.1f} % of the limits"
        return f"with contraction {self.contraction:.4f}, on {share}"

    def deviation(self, state: ArrayLike) -> Array:
        """Return `d = state - operating_state`.

        Raises:
            InputError: The state is not finite, or has the wrong size.
        """
        size = len(self.operating_state)
        if self.problem.input_delay and np.size(state) != size:
            raise InputError(
                f"with input_delay the state has {size} entries: the measured state, then the "
                "commands in flight, oldest first"
            )
        return checked_array(state, "the state", (size,)) - self.operating_state

    def command(self, state: ArrayLike) -> Array:
        """Return `operating_input + gain·d`, which is certified only where `contains(state)`.

        Raises:
            InputError: The state is not finite, or has the wrong size.
        """
        return self.operating_input + self.gain @ self.deviation(state)

    def contains(self, state: ArrayLike) -> bool:
        """Say whether the state is in the invariant set."""
        return self.invariant_set.contains(self.deviation(state), 0.0)

    def check(self, transitions: Transitions | None = None) -> None:
        check_guarantee(self)
        if transitions is not None:
            check_against_logs(self, transitions)

    def describe(self, logs_checked: bool = True) -> list[str]:
        return describe(self, Known(logs_checked, logs_checked, logs_checked))

    def outline(self, axes: tuple[int, ...]) -> list[Array]:
        return [outline((self.invariant_set.vertices() + self.operating_state)[:, axes])]

    def resting_commands(self) -> Array:
        scaling, centre = self.model_set.scaling, self.model_set.centre
        drift = centre - np.eye(*centre.shape)
        return resting_commands(scaling, np.pad(drift, ((0, 0), (0, 1 - self.problem.learn_trim))))

    def model_size(self) -> tuple[float, int]:
        return float(self.model_set.width), int(self.model_set.constraint_count)

    def to_dict(self) -> dict[str, Any]:
        model_set, region = self.model_set, self.invariant_set
        return {
            "method": self.method,
            "gain": self.gain.tolist(),
            "contraction": self.contraction,
            "invariant_set": {
                "H": region.H.tolist(),
                "h": region.h.tolist(),
                "limits": list(self.limits),
            },
            "operating_point": {
                "state": self.operating_state.tolist(),
                "input": self.operating_input.tolist(),
            },
            "samples": self.samples,
            "disturbance": {
                "estimated": self.estimated,
                "generators": self.disturbance.generators.tolist(),
                "center": self.disturbance.center.tolist(),
            },
            "model_set": {
                "input_origin": model_set.scaling.input_origin.tolist(),
                "input_scale": model_set.scaling.input_scale.tolist(),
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


class Known(NamedTuple):
    """The check confirms all but how a certificate was learned. This is what is known of that."""

    method: bool = False
    samples: bool = False
    margin: bool = False


def describe(certificate: Certificate, known: Known) -> list[str]:
    """Return what the certificate guarantees and what it rests on, and mark what is not known."""
    problem = certificate.problem
    region = "the state limits"
    if not certificate.covers_limits or problem.estimation_error.any():
        share = 100 * certificate.share_of_limits
        region = f"{len(certificate.limits)} facets, about {share:.3g}% of the state limits"
    method = f"{certificate.method} method{'' if known.method else ', which is not checked'}"
    data = f"{certificate.samples} steps of {problem.sample_time:g} s"
    in_flight = ", then the commands in flight" if problem.input_delay else ""
    lines = [
        certificate.basis,
        f"  contraction    {_in_full(certificate.contraction)} ({method})",
        f"  invariant set  {region}",
        f"  data           {data}{'' if known.samples else NOT_CHECKED}",
        f"  gain           on {', '.join(problem.states)}{in_flight}",
    ]
    for name, row in zip(problem.inputs, certificate.gain, strict=True):
        lines.append(f"    {name}: [{', '.join(f'{entry:.5g}' for entry in row)}]")
    lines += describe_ranges(certificate.model_set)
    if problem.learn_trim:
        lines.append(f"  learned trim   {named(problem.inputs, certificate.operating_input)}")
    if isinstance(problem.disturbance, DisturbanceEstimate):
        lower, upper = certificate.disturbance.bounding_box()
        bound = named(problem.states, upper.clip(max=-lower).clip(min=0))
        margin = f"{problem.disturbance.margin:g}{'' if known.margin else NOT_CHECKED}"
        lines.append(f"  disturbance    {bound}, with margin {margin}")
    return lines


def _in_full(contraction: float) -> str:
    """Never show a stronger guarantee than the one that was checked."""
    usual = f"{contraction:.7f}"
    return usual if contraction <= float(usual) < 1 else repr(float(contraction))
