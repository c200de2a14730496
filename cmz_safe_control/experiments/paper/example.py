"""The paper's example: its plant, prior and data, and the truth that claims are held against."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...errors import NoCertificateError, SolverError
from ...kinds.contractive.certificate import Certificate
from ...kinds.contractive.direct import solve_direct
from ...kinds.contractive.exact import Design, least_contraction
from ...kinds.contractive.loop import Loop
from ...kinds.contractive.safety_filter import SafetyFilter
from ...learning.adaptive import AdaptiveLearner
from ...model.closed_loop import Level, open_loop_set
from ...model.identification import identify
from ...model.model_set import ModelSet
from ...model.problem import Problem
from ...model.transitions import Transitions
from ...sets.matrix_zonotope import ConstrainedMatrixZonotope
from ...sets.polytope import Polytope
from ...sets.zonotope import Zonotope
from ...simulation.simulated_plant import LinearDynamics, SimulatedPlant

# The paper leaves A, B and H to a reference; these are the usual ones in its literature.
MODEL = np.array([[0.8, 0.5, 0.0], [-0.4, 1.2, 1.0]])
SAFE_SET = Polytope(np.array([[0.2, 0.4], [-0.2, -0.4], [-0.15, 0.2], [0.15, -0.2]]), np.ones(4))
LEVEL = 0.99  # the paper's λ, where it fixes one
DITHER = 3.0

_NOISE = np.array([[0.05, 0.08], [0.01, 0.06]])
_PRIOR_NOISE = Zonotope([[0.06, -0.12, 0.02], [-0.02, 0.12, 0.1]], [1.0, -1.0])
_PRIOR_SAMPLES = 5
_LOGGING_GAIN = np.array([[0.42, -0.61]])
_START = 3.0
_INSIDE = 1 - 1e-9
# Each use of chance has a stream of its own, so that T and α change nothing else in a trial.
_PRIOR, _OFFLINE, _ONLINE = range(3)


@dataclass(frozen=True)
class Trial:
    """One draw of the prior, of T offline samples and of the disturbances, at noise scale α."""

    seed: int
    number: int
    samples: int = 5
    alpha: float = 1.0

    @cached_property
    def problem(self) -> Problem:
        other = _problem(_PRIOR_NOISE)
        prior = open_loop_set(other, self._log(other, _PRIOR_SAMPLES, _PRIOR), Level.UNCONSTRAINED)
        return replace(_problem(Zonotope(self.alpha * _NOISE, np.zeros(2))), prior=prior)

    @cached_property
    def offline(self) -> Transitions:
        return self._log(self.problem, self.samples, _OFFLINE)

    def learner(self, method: str, contraction: float | None = None) -> AdaptiveLearner | None:
        """Return Algorithm 1 after its offline phase, or None if that finds no certificate."""
        try:
            return AdaptiveLearner(self.problem, self.offline, method, contraction)
        except SolverError:
            raise
        except NoCertificateError:
            return None

    def adapt(
        self, learner: AdaptiveLearner, steps: int, dither: float = 0.0
    ) -> Iterator[SimulatedPlant]:
        """Run Algorithm 1 from where the log ended, yielding the plant before and after each step.

        A log that ended outside the invariant set goes on from its boundary instead.
        """
        random = self._random(_ONLINE)
        region, end = learner.certificate.invariant_set, self.offline.next_states[-1]
        start = end * min(1.0, _INSIDE / (region.H @ end / region.h).max())
        plant = true_plant(self.problem, start, random)
        guard = None
        yield plant
        for _ in range(steps):
            state, certificate = plant.state, learner.certificate
            command = certificate.command(state)
            if dither:
                if guard is None or guard.certificate is not certificate:
                    guard = SafetyFilter(certificate)
                command = guard.explore(state, random.uniform(-dither, dither, 1)).command
            learner.update(Transitions.from_run([state, plant.step(command)], [command]))
            yield plant

    def _random(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.number, stream])

    def _log(self, problem: Problem, samples: int, stream: int) -> Transitions:
        random = self._random(stream)
        plant = true_plant(problem, random.uniform(-_START, _START, 2), random)
        states, commands = [plant.state], []
        for _ in range(samples):
            commands.append(_LOGGING_GAIN @ plant.state + random.uniform(-DITHER, DITHER))
            states.append(plant.step(commands[-1]))
        return Transitions.from_run(states, commands)


def true_plant(problem: Problem, start: Array, random: np.random.Generator) -> SimulatedPlant:
    """Return the plant, with each factor of its disturbance drawn uniformly."""
    dynamics = LinearDynamics(problem, MODEL[:, :2], MODEL[:, 2:])
    return SimulatedPlant(problem, dynamics, "uniform", int(random.integers(2**32)), start)


def true_contraction(claim: Certificate | Design) -> float:
    """Return a gain's contraction on the true plant, from the vertices and with no solver."""
    certificate = Certificate.from_design(claim, "exact", 0) if isinstance(claim, Design) else claim
    region, noise = certificate.invariant_set, certificate.disturbance
    closed = MODEL @ np.vstack([np.eye(2), certificate.gain])
    reach = (region.H @ closed @ region.vertices().T).max(axis=1)
    return float(((reach + np.abs(region.H @ noise.generators).sum(axis=1)) / region.h).max())


def is_false(claim: float, truth: float) -> bool:
    """Say whether the truth is worse than the claim, by more than a solver's tolerance."""
    return truth > claim + 1e-7


def theorem_2(model_set: ModelSet, offline: Transitions, constrained: bool = True) -> Design:
    """Return Theorem 2's gain for the least λ, with the theorem's own bound as the claim."""
    solution = solve_direct(model_set, offline, constrained=constrained)
    assert solution is not None  # With λ free and no input limits, there is always one.
    loop = Loop.around_trim(model_set)
    return Design(loop, loop.limits(), solution.gain, solution.contraction)


def design_for_one_model(trial: Trial, model: Array) -> Design:
    """Return the best gain on the safe set if `model` were the plant."""
    sure = replace(trial.problem, prior=ConstrainedMatrixZonotope.from_interval(model, 0.0))
    loop = Loop.around_trim(identify(sure, trial.offline[:0]))
    return least_contraction(loop, loop.limits())


def floor(alpha: float = 1.0) -> float:
    """Return the least contraction of any linear gain, with the plant known."""
    return design_for_one_model(Trial(0, 0, alpha=alpha), MODEL).contraction


def _problem(noise: Zonotope) -> Problem:
    return Problem(0.1, ("x1", "x2"), ("u",), SAFE_SET, noise)
