"""What the user knows about a machine before any data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, Literal

import numpy as np

from .. import capacity
from ..arrays import Array, checked_array
from ..errors import InputError
from ..sets.matrix_zonotope import ConstrainedMatrixZonotope
from ..sets.polytope import Polytope
from ..sets.zonotope import Zonotope
from .enclosure import Enclosure, enclose
from .fence import CAR, DRIVES, Fence
from .grid import Grid
from .keep_out import as_zones
from .kind import TRAITS, Traits
from .layout import StateLayout
from .limit_checks import check_polytope, robot_limits
from .log_settings import LogSettings
from .prior import CONTINUOUS, Prior
from .sensors import Laser, LocalizationError
from .terms import checked_terms


@dataclass(frozen=True)
class DisturbanceEstimate:
    """Asks for an error bound that is estimated from the log, and so gives no proof.

    Args:
        margin: The bound is this many times the least one that fits the log. It is at least 1.
    """

    margin: float = 1.2


@dataclass(frozen=True, eq=False)
class Problem:
    """A machine's limits, and what is known of it before any data.

    The model is in discrete time, around the operating point (x0, u0):

        x+ - x0 = A (x - x0) + B (u - u0) + w

    Times are in seconds. All other units are the user's, and must be the same in the logs.

    Args:
        sample_time: The time between samples.
        states: The names of the measured states.
        inputs: The names of the commands.
        state_limits: A bounded `Polytope` or a pair (lower, upper), not relative to x0.
        disturbance: The set of w for one sample: a bound on each state, a `Zonotope`, or a
            `DisturbanceEstimate`.
        input_limits: As `state_limits`. A tube and a fence need them.
        prior: A `Prior`, or a `ConstrainedMatrixZonotope` that holds `[A B]`.
        operating_state: x0. The default is zero, or for a tube the middle of the limits.
        operating_input: u0. The default is zero.
        learn_trim: Whether the model has an unknown constant term, as a tube's always has. u0 is
            then only a reference.
        estimation_error: A bound on the error of each measured state. The default is zero.
        input_delay: The whole samples from sending a command until it acts.
        columns: Where a log keeps each signal, as in the problem file.
        history: The order of a tube's ARX model, or "auto". It asks for a tube.
        fence: The free space of a wheeled robot. Use `fenced` to make such a problem.
        log: How logs are read, as in the problem file.
        max_latency: The most time from a state's stamp to its command, which an estimated tube's
            bound then covers. 0 leaves it to the controller.
        bridge_lost_states: Whether an estimated tube's bound covers single lost states.
        keep_out: Zones that a tube must avoid, each a `Polytope` or a box such as `{"x": (1, 2)}`.
        terms: Expressions of the states and inputs, or "auto". They ask for a nonlinear tube.

    Raises:
        InputError: An argument is malformed or past a limit. The message names the key of the file.
    """

    sample_time: float
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    state_limits: Polytope
    disturbance: Zonotope | DisturbanceEstimate
    input_limits: Polytope | None = None
    prior: ConstrainedMatrixZonotope | None = None
    operating_state: Array = field(default_factory=lambda: np.zeros(0))
    operating_input: Array = field(default_factory=lambda: np.zeros(0))
    learn_trim: bool = False
    estimation_error: Array = field(default_factory=lambda: np.zeros(0))
    input_delay: int = 0
    columns: Mapping[str, Any] = field(default_factory=dict)
    history: int | Literal["auto"] | None = None
    fence: Fence | None = None
    log: LogSettings = field(default_factory=LogSettings)
    max_latency: float = 0.0
    bridge_lost_states: bool = False
    keep_out: tuple[Polytope, ...] = ()
    terms: tuple[str, ...] | Literal["auto"] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "states", tuple(self.states))
        object.__setattr__(self, "inputs", tuple(self.inputs))
        if self.fence is not None:
            self._adopt_fence(self.fence)
        object.__setattr__(self, "keep_out", as_zones(self.keep_out, self.states))
        if self.keep_out:
            self._ask_for_a_tube("keep_out")
        if self.terms is not None:
            self._ask_for_a_tube("terms")
        self._check_sizes()
        self._make_sets()
        if self.history is not None:
            self._check_history()
            object.__setattr__(self, "learn_trim", True)
            if not np.size(self.operating_state):
                check_polytope("state_limits", self.state_limits, len(self.states))
                object.__setattr__(self, "operating_state", self.state_limits.middle())
        for name, key, size in (
            ("operating_state", "operating_point.state", len(self.states)),
            ("operating_input", "operating_point.input", len(self.inputs)),
            ("estimation_error", "estimation_error.bound", len(self.states)),
        ):
            given = getattr(self, name)
            value = checked_array(given if np.size(given) else np.zeros(size), key, (size,))
            object.__setattr__(self, name, value)
        self._check_uncertainty()
        if self.fence is None:
            self._check_limits()
        if self.terms is not None:
            self._adopt_terms()

    @classmethod
    def fenced(
        cls,
        sample_time: float,
        states: Sequence[str],
        inputs: Sequence[str],
        fence: Fence,
        input_limits: Polytope | None,
        disturbance: Zonotope | DisturbanceEstimate | None = None,
        **optional: Any,
    ) -> "Problem":
        """Return the problem of a wheeled robot, which has a fence in place of state limits.

        Args:
            sample_time: The seconds between samples.
            states: The names of x and y (m), yaw (rad), the speeds (m/s) and the turn rate (rad/s).
            inputs: The names of the commands.
            fence: The robot's body and its free space.
            input_limits: A box that allows zero, and turning both ways.
            disturbance: A `DisturbanceEstimate`, if the default margin will not do.
            optional: Other arguments of `Problem`, such as `estimation_error`.

        Raises:
            InputError: An argument is malformed, or does not suit the fence's drive.
        """
        return cls(
            sample_time,
            tuple(states),
            tuple(inputs),
            fence.scales(robot_limits(states, inputs, input_limits, fence.drive)),
            DisturbanceEstimate() if disturbance is None else disturbance,
            input_limits,
            fence=fence,
            **optional,
        )

    @property
    def kind(self) -> str:
        """The kind of certificate that it asks for: contractive, tube, nonlinear_tube or fence.

        It follows from the other fields, so it is in neither the problem's file nor its digest.
        """
        if self.fence is not None:
            return "fence"
        if self.terms is not None:
            return "nonlinear_tube"
        return "contractive" if self.history is None else "tube"

    @property
    def traits(self) -> Traits:
        """The properties of that kind."""
        return TRAITS[self.kind]

    @property
    def enforced_limits(self) -> Polytope | None:
        """The state limits, or None where a fence takes their place."""
        return self.state_limits if self.fence is None else None

    @property
    def frame(self) -> str:
        """The coordinate frame that the pose must be in, or an empty string if any will do."""
        if self.fence is None or self.fence.localization_error is not None:
            return ""
        return self.fence.ground_frame

    @property
    def limits_frame(self) -> str:
        """The coordinate frame that the limits are in, or an empty string if it is the pose's."""
        return "" if self.fence is None else self.fence.ground_frame

    @property
    def localization_error(self) -> LocalizationError | None:
        """The stated error of a localiser that places the state in `limits_frame`, if any."""
        return self.fence.localization_error if self.fence else None

    @property
    def lasers(self) -> tuple[Laser, ...]:
        """The lasers whose scans the guard needs."""
        return self.fence.scans if self.fence else ()

    @property
    def map(self) -> Grid | None:
        """The map that the robot must keep to, if any."""
        return self.fence.map if self.fence else None

    @property
    def twist_fields(self) -> tuple[str, ...]:
        """The fields of a Twist that its inputs are, unless the user names others."""
        return () if self.fence is None else DRIVES[self.fence.drive].twist_fields

    @property
    def wheelbase(self) -> float | None:
        """For a car, the metres between its axles, or 0 if they are not stated. Otherwise None."""
        return self.fence.wheelbase if self.fence and self.fence.drive == CAR else None

    @property
    def radius(self) -> float:
        """The radius of the robot's body in metres, or 0 where the state is only a point."""
        return 0.0 if self.fence is None else self.fence.radius

    @property
    def equations(self) -> Prior | None:
        """The equations and parameters from which `prior` was made, if it was."""
        return self.prior.equations if isinstance(self.prior, Enclosure) else None

    @property
    def is_continuous(self) -> bool:
        """Whether its prior was stated in continuous time."""
        return self.equations is not None and self.equations.time == CONTINUOUS

    def limits_box(self) -> Array:
        """Return a lower and an upper row, around the limits of the states and then the inputs."""
        limits = self.state_limits, self.input_limits
        return np.hstack([each.bounding_box() for each in limits if each is not None])

    def layout(self, history: int = 1) -> StateLayout:
        """Return how samples make up the state of a model that looks `history` samples back."""
        return StateLayout(len(self.states), len(self.inputs), history, self.input_delay)

    @property
    def covers_latency(self) -> bool:
        """Whether its estimated error bound has an allowance for `max_latency`."""
        is_estimated = isinstance(self.disturbance, DisturbanceEstimate)
        return bool(self.max_latency) and is_estimated and self.traits.plans

    def same_machine(self, other: "Problem") -> bool:
        """Say whether the `other` problem states the same assumptions, however it reads logs."""
        mine, theirs = self._facts(), other._facts()
        return mine.keys() == theirs.keys() and all(
            np.array_equal(fact, theirs[key]) for key, fact in mine.items()
        )

    def _facts(self) -> dict[str, Array]:
        facts = {
            "states": np.array(self.states),
            "inputs": np.array(self.inputs),
            "timing": np.array([self.sample_time, self.input_delay]),
            "live loop": np.array([self.max_latency, self.bridge_lost_states]),
            "operating point": np.r_[self.operating_state, self.operating_input, self.learn_trim],
            "estimation error": self.estimation_error,
            "state limits": np.c_[self.state_limits.H, self.state_limits.h],
        }
        if self.history is not None:
            facts["history"] = np.array(str(self.history))
        if self.terms is not None:
            facts["terms"] = np.array(self.terms)
        facts |= {f"zone {k}": np.c_[zone.H, zone.h] for k, zone in enumerate(self.keep_out)}
        if (fence := self.fence) is not None:
            speeds = fence.obstacle_speed, fence.blind_speed, fence.wheelbase
            facts["fence"] = np.array([fence.radius, *speeds])
            facts["sensors"] = np.array(
                repr((fence.frame, fence.drive, fence.localization_error, fence.scans))
            )
            polygons = (fence.footprint, fence.inside, *fence.keep_out)
            facts |= {f"polygon {index}": corners for index, corners in enumerate(polygons)}
            for index, grid in enumerate((fence.map, *fence.masks)):
                if grid is not None:
                    facts[f"cells {index}"] = np.asarray(grid.cells)
                    facts[f"place {index}"] = np.array([grid.resolution, grid.origin])
        if self.input_limits is not None:
            facts["input limits"] = np.c_[self.input_limits.H, self.input_limits.h]
        if isinstance(self.disturbance, Zonotope):
            facts["disturbance"] = np.c_[self.disturbance.generators, self.disturbance.center]
        else:
            facts["margin"] = np.array(self.disturbance.margin)
        if self.equations is not None:
            facts["equations"] = np.array(repr(self.equations.to_dict()))
        elif self.prior is not None:
            prior = self.prior.vectorised
            facts["prior"] = np.c_[prior.generators, prior.center]
            facts["constraints"] = np.c_[prior.constraint_matrix.toarray(), prior.constraint_vector]
        return facts

    def _make_sets(self) -> None:
        """Take what a notebook has at hand."""
        given: dict[str, Any] = vars(self)
        for key in ("state_limits", "input_limits"):
            if not isinstance(given[key], Polytope if key == "state_limits" else Polytope | None):
                ends = checked_array(given[key], f"{key}, as (lower, upper),", (2, None))
                given[key] = Polytope.from_box(*ends)
        if not isinstance(given["disturbance"], Zonotope | DisturbanceEstimate):
            bound = checked_array(given["disturbance"], "disturbance, as a bound,", (None,))
            given["disturbance"] = Zonotope.from_box(-bound, bound)
        prior = self.equations or given["prior"]
        if isinstance(prior, Prior):
            if prior.radius.shape != (len(self.states), len(self.states) + len(self.inputs)):
                raise InputError(
                    "prior.A needs a row for each state, and B a column for each input"
                )
            given["prior"] = enclose(prior, self.sample_time)
        elif not (prior is None or isinstance(prior, ConstrainedMatrixZonotope)):
            raise InputError(
                "the prior must be a Prior or a matrix zonotope. For a StateSpace, say how far it "
                "may be from the truth: Prior.around(system, A_radius, B_radius)"
            )

    def _adopt_fence(self, fence: Fence) -> None:
        limits = robot_limits(self.states, self.inputs, self.input_limits, fence.drive)
        if not isinstance(self.disturbance, DisturbanceEstimate):
            raise InputError(
                "a fence estimates its error bounds from the log; write "
                "`disturbance: {estimate: {margin: 1.2}}`, or leave disturbance out"
            )
        if self.prior is not None:
            raise InputError("a fence has no use for a prior; remove it")
        object.__setattr__(self, "state_limits", fence.scales(limits))
        object.__setattr__(self, "operating_state", self.state_limits.middle())
        object.__setattr__(self, "operating_input", np.zeros(len(self.inputs)))
        if self.history is None:
            object.__setattr__(self, "history", "auto")

    def _ask_for_a_tube(self, key: str) -> None:
        if self.fence is not None:
            raise InputError(f"{key} is for a tube, and cannot go with a fence; remove it")
        if self.input_limits is None:
            raise InputError(f"{key} needs input_limits; give the range that the actuator takes")
        if self.history is None:
            object.__setattr__(self, "history", "auto")

    def _adopt_terms(self) -> None:
        if self.prior is not None:
            raise InputError(
                "a prior on A and B says that the machine is linear; remove it, or remove terms"
            )
        if not (isinstance(self.terms, str) and self.terms == "auto"):
            terms = checked_terms(self.terms, self.states + self.inputs, self.limits_box())
            object.__setattr__(self, "terms", terms)

    def _check_sizes(self) -> None:
        if not 0 < self.sample_time < capacity.MAX_MAGNITUDE:
            raise InputError("sample_time must be a positive number of seconds")
        if not 0 <= self.input_delay <= capacity.MAX_INPUT_DELAY:
            raise InputError(f"input_delay must be 0 to {capacity.MAX_INPUT_DELAY} samples")
        if not 0 <= self.max_latency <= self.sample_time:
            raise InputError(
                f"max_latency must be 0 to sample_time, {self.sample_time:g} s; state a longer "
                "delay as input_delay"
            )
        if not 1 <= len(self.inputs) <= capacity.MAX_INPUTS:
            raise InputError(f"inputs must list 1 to {capacity.MAX_INPUTS} names")
        if self.history is None and not (self.states and self.layout().size <= capacity.MAX_STATES):
            raise InputError(
                f"states must list 1 to {capacity.MAX_STATES} names, less one for each input and "
                f"sample of input_delay; with `history`, the limit is {capacity.MAX_TUBE_STATES}"
            )
        if not 1 <= len(self.states) <= capacity.MAX_TUBE_STATES:
            raise InputError(
                f"states must list 1 to {capacity.MAX_TUBE_STATES} names; split the machine into "
                "parts that do not interact"
            )
        names = [name.strip().casefold() for name in (*self.states, *self.inputs)]
        for name in names:
            if not name or names.count(name) > 1:
                raise InputError(f"states and inputs each need a name of their own; check {name!r}")

    def _check_history(self) -> None:
        if self.input_limits is None:
            raise InputError("history needs input_limits; give the range that the actuator takes")
        history = 1 if self.history == "auto" else self.history
        most = min(capacity.MAX_HISTORY, capacity.MAX_REGRESSORS // self.layout().regressors)
        if (
            isinstance(history, bool)
            or not isinstance(history, Integral)
            or not 1 <= history <= most
        ):
            raise InputError(
                f"history must be auto, or 1 to {most} samples (the limit for "
                f"{len(self.states)} states and {len(self.inputs)} inputs)"
            )
        if self.prior is not None and history != 1:
            raise InputError(
                "a prior on A and B says that the states are the whole state; set history to 1, "
                "or remove the prior"
            )

    def _check_uncertainty(self) -> None:
        n, m = len(self.states), len(self.inputs)
        if (self.estimation_error < 0).any():
            raise InputError("estimation_error.bound must not be negative")
        if isinstance(self.disturbance, DisturbanceEstimate):
            if not 1 <= self.disturbance.margin < capacity.MAX_MAGNITUDE:
                raise InputError("disturbance.estimate.margin must be at least 1; 1.2 is usual")
        elif self.disturbance.dimension != n:
            raise InputError(f"disturbance must have one row for each of the {n} states")
        elif self.disturbance.generators.shape[1] > capacity.MAX_DISTURBANCE_GENERATORS:
            raise InputError(
                f"disturbance has more than {capacity.MAX_DISTURBANCE_GENERATORS} generators; "
                "replace the smallest by a box around them"
            )
        if self.prior is None:
            return
        if self.prior.shape != (n, n + m):
            raise InputError(f"prior must have an A of {n} by {n} and a B of {n} by {m}")
        if self.prior.vectorised.generators.shape[1] > capacity.MAX_PRIOR_GENERATORS:
            raise InputError(
                f"prior has more than {capacity.MAX_PRIOR_GENERATORS} generators; "
                "use A_radius and B_radius"
            )
        if self.prior.is_empty():
            raise InputError("prior.constraints leave no model; loosen or remove them")

    def _check_limits(self) -> None:
        check_polytope("state_limits", self.state_limits, len(self.states))
        room = self.state_limits.h - self.state_limits.H @ self.operating_state
        if (room <= 0).any():
            raise InputError(
                f"operating_point.state {self.operating_state.tolist()} must lie strictly inside "
                "state_limits; set it to the state that the machine should hold"
            )
        if (room <= np.abs(self.state_limits.H) @ self.estimation_error).any():
            raise InputError(
                "estimation_error.bound leaves no room between operating_point.state and "
                "state_limits; widen the limits or measure more closely"
            )
        if self.input_limits is None:
            return
        check_polytope("input_limits", self.input_limits, len(self.inputs))
        if not self.learn_trim and not self.input_limits.contains(self.operating_input, 0.0):
            raise InputError(
                f"operating_point.input {self.operating_input.tolist()} must lie inside "
                "input_limits; set it to the input that holds the machine still, or to `learn`"
            )
