"""Random machines for the fault campaign."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import solve_discrete_are

from ..arrays import Array
from ..common.expressions import Expression
from ..model.keep_out import box_zone
from ..model.problem import DisturbanceEstimate, Problem
from ..model.terms import parse_term
from ..sets.matrix_zonotope import ConstrainedMatrixZonotope
from ..sets.polytope import Polytope
from ..sets.zonotope import Zonotope
from ..simulation.simulated_plant import DISTURBANCES

# Of the usual disturbance. A tube's bound adds up the doubt in every entry of a larger model.
_QUIET = 0.3
# Of a state a, and a state or an input b, in half-widths. Each is flat at the operating point.
_TERMS = (
    "cos(2 * {a}) - 1",
    "{a} * {b}",
    "{a} * abs({a})",
    "tanh(2 * {a}) - 2 * {a}",
    "{b} * sin({a})",
)


@dataclass(frozen=True, eq=False)
class Machine:
    """A problem, the truth behind it, and how a user would collect its samples.

    `plant` is the true [A B]. `loaded_plant` is what a payload makes of it, within the prior.
    With a `lag`, B multiplies a hidden actuator, which keeps that share of its last value in each
    sample. `disturbances` is the true disturbance, where the problem's is not. `term_weights` adds
    the problem's terms to the next state.
    """

    problem: Problem
    plant: Array
    loaded_plant: Array
    bootstrap_gain: Array
    dither: Array
    offline_samples: int
    disturbance: str = "uniform"
    lag: float = 0.0
    disturbances: Zonotope | None = None
    term_weights: Array | None = None

    def terms(self, state: Array, acting: Array) -> Array:
        """Return the value of each of the problem's terms, in plain floating point."""
        values = dict(
            zip(self.problem.states + self.problem.inputs, [*state, *acting], strict=True)
        )
        return np.array([tree.at(values) for tree in self._trees])

    @cached_property
    def _trees(self) -> list[Expression]:
        names = self.problem.states + self.problem.inputs
        return [parse_term(text, names) for text in self.problem.terms or ()]

    def true_model(self, plant: Array, history: int) -> Array:
        """Return the weights of the measurements, newest first, and the commands, oldest first.

        With y+ = A y + B h+ + w and h+ = lag·h + (1 - lag)·u, removing h leaves
        y+ = (A + lag) y - lag·A y- + (1 - lag)·B u + w - lag·w-.
        """
        n, m = len(self.problem.states), len(self.problem.inputs)
        a, b = plant[:, :n], plant[:, n:]
        on_states = [a + self.lag * np.eye(n), -self.lag * a, *[np.zeros((n, n))] * history]
        on_inputs = [*[np.zeros((n, m))] * (history - 1), (1 - self.lag) * b]
        return np.hstack([*on_states[:history], *on_inputs])


def random_machine(random: np.random.Generator) -> Machine:
    """Return a machine of 1 to 4 states and 1 or 2 inputs, stable or mildly unstable.

    Units, asymmetric limits, the operating point, the prior, an estimation error and an input
    delay are all drawn.
    """
    n = int(random.choice([1, 2, 3, 4], p=[0.2, 0.45, 0.25, 0.1]))
    return _drawn(random, n, int(random.integers(1, min(n, 2) + 1)))


def random_tube_machine(random: np.random.Generator, estimated: bool) -> Machine:
    """Return such a machine with a `history`, and up to 8 states and 3 inputs.

    Half of those with up to 4 states have a hidden, lagging actuator. A stated bound is then the
    true one on the equation in measured values.
    """
    n = int(random.choice([1, 2, 3, 4, 6, 8], p=[0.2, 0.3, 0.2, 0.15, 0.1, 0.05]))
    m = int(random.integers(-(-n // 4), min(n, 3) + 1))
    machine = _drawn(random, n, m, quiet=_QUIET)
    problem, disturbances = machine.problem, machine.problem.disturbance
    assert isinstance(disturbances, Zonotope)
    lag = random.uniform(0.2, 0.6) if n <= 4 and random.random() < 0.5 else 0.0
    machine = replace(machine, lag=lag, disturbances=disturbances)
    push = disturbances.bounding_box()[1]
    noise = push / 5 * (random.random() < 0.5)
    if estimated:
        known: dict[str, Any] = {
            "disturbance": DisturbanceEstimate(),
            "history": "auto",
            "prior": None,
        }
    elif lag:
        on_noise = np.abs(machine.true_model(machine.plant, 2)[:, : 2 * n]) @ np.tile(noise, 2)
        bound = (1 + lag) * push + noise + on_noise
        known = {"disturbance": Zonotope.from_box(-bound, bound), "history": 2, "prior": None}
    else:  # the whole state is measured; bounding its error's effect takes a prior
        known, noise = {"history": 1}, noise * (problem.prior is not None)
    return replace(
        machine,
        problem=replace(problem, estimation_error=noise, **known),
        offline_samples=(100 if estimated else 40) * (n + m),
    )


def random_zone_machine(random: np.random.Generator) -> Machine:
    """Return a tube's machine with a stated bound, and up to three zones away from its middle."""
    machine = random_tube_machine(random, estimated=False)
    problem, zones = machine.problem, []
    half = np.ptp(problem.state_limits.bounding_box(), axis=0) / 2
    for _ in range(random.integers(1, 4)):
        first, *others = random.permutation(len(half))[:2]
        near = random.uniform(0.4, 0.7)
        shares = {first: random.choice([-1, 1]) * np.array([near, near + random.uniform(0, 0.2)])}
        shares |= {other: random.uniform(-0.8, 0.8, 2) for other in others}
        ranges = {
            problem.states[k]: np.sort(problem.operating_state[k] + half[k] * share)
            for k, share in shares.items()
        }
        zones.append(box_zone(ranges, problem.states, "keep_out"))
    return replace(machine, problem=replace(problem, keep_out=tuple(zones)))


def random_terms_machine(random: np.random.Generator, estimated: bool) -> Machine:
    """Return a machine of up to 6 states with one to three known nonlinear terms."""
    n = int(random.choice([1, 2, 3, 4, 6], p=[0.15, 0.35, 0.25, 0.15, 0.1]))
    m = int(random.integers(-(-n // 3), min(n, 3) + 1))
    machine = _drawn(random, n, m, quiet=_QUIET)
    problem, disturbances = machine.problem, machine.problem.disturbance
    assert isinstance(disturbances, Zonotope)
    half = np.ptp(problem.limits_box(), axis=0) / 2
    middle = np.r_[problem.operating_state, problem.operating_input]
    each = zip(problem.states + problem.inputs, middle.tolist(), half.tolist(), strict=True)
    scaled = [f"(({name} - {origin!r}) / {unit!r})" for name, origin, unit in each]
    terms = tuple(
        _TERMS[form].format(a=scaled[random.integers(n)], b=scaled[random.integers(n + m)])
        for form in random.permutation(len(_TERMS))[: random.integers(1, 4)]
    )
    known = replace(
        problem,
        disturbance=DisturbanceEstimate() if estimated else disturbances,
        estimation_error=disturbances.bounding_box()[1] / 20 * (random.random() < 0.4),
        prior=None,
        history="auto" if estimated else 1,
        terms=terms,
    )
    weights = half[:n, None] * random.uniform(-0.1, 0.1, (n, len(terms))) / np.sqrt(n)
    return replace(
        machine,
        problem=known,
        disturbances=disturbances,
        term_weights=weights,
        offline_samples=100 * (n + m),
    )


def _drawn(random: np.random.Generator, n: int, m: int, quiet: float = 1.0) -> Machine:
    a = np.eye(n) * 0.8 + random.normal(0, 0.2, (n, n))
    a *= random.uniform(0.75, 1.04) / np.abs(np.linalg.eigvals(a)).max()
    b = random.uniform(0.1, 0.4, (n, m)) * random.choice([-1, 1], (n, m))
    cost = solve_discrete_are(a, b, np.eye(n), np.eye(m))
    gain = -np.linalg.solve(np.eye(m) + b.T @ cost @ b, b.T @ cost @ a)

    x_unit, u_unit = 10 ** random.uniform(-2, 2, n), 10 ** random.uniform(-2, 2, m)
    units = x_unit[:, None] / np.r_[x_unit, u_unit]
    shifted = random.random() < 0.3
    x0, u0 = (unit * random.uniform(-3, 3, len(unit)) * shifted for unit in (x_unit, u_unit))
    prior = None
    if random.random() < 0.5:
        centre = np.c_[a, b] + random.uniform(-0.05, 0.05, units.shape)
        prior = ConstrainedMatrixZonotope.from_interval(centre * units, 0.2 * units)
    push = quiet * x_unit * random.uniform(0.002, 0.01, n)
    problem = Problem(
        sample_time=0.05,
        states=tuple(f"x{index + 1}" for index in range(n)),
        inputs=tuple(f"u{index + 1}" for index in range(m)),
        state_limits=_limits(x0, x_unit, random),
        input_limits=_limits(u0, u_unit, random),
        disturbance=Zonotope.from_box(-push, push),
        prior=prior,
        operating_state=x0,
        operating_input=u0,
        estimation_error=push / 5 * (prior is not None and random.random() < 0.4),
        input_delay=int(n <= 2 and random.random() < 0.25),
    )
    return Machine(
        problem,
        plant=np.c_[a, b] * units,
        loaded_plant=np.c_[a, 0.7 * b] * units,
        bootstrap_gain=gain * u_unit[:, None] / x_unit,
        dither=0.5 * u_unit,
        offline_samples=20 * (n + m),
        disturbance=str(random.choice(DISTURBANCES)),
    )


def _limits(centre: Array, unit: Array, random: np.random.Generator) -> Polytope:
    below, above = unit * random.uniform(0.7, 1.3, (2, len(unit)))
    return Polytope.from_box(centre - below, centre + above)
