"""Random problems with a known plant, and the truth about a certificate by brute force."""

import numpy as np

from benchmarks.baselines import corners
from cmz_safe_control import Problem, Transitions
from cmz_safe_control.sets.matrix_zonotope import ConstrainedMatrixZonotope, MatrixZonotope
from cmz_safe_control.sets.polytope import Polytope
from cmz_safe_control.sets.zonotope import Zonotope


def steps_of(plant, noise, states, inputs, rng, at_vertices=False):
    factors = rng.uniform(-1, 1, (len(states), noise.generators.shape[1]))
    disturbances = (
        noise.center + (np.sign(factors) if at_vertices else factors) @ noise.generators.T
    )
    return Transitions.from_steps(
        states, inputs, np.hstack([states, inputs]) @ plant.T + disturbances
    )


def random_steps(plant, noise, count, rng, size=1.0, at_vertices=False):
    n = len(plant)
    regressors = size * rng.uniform(-1, 1, (count, plant.shape[1]))
    return steps_of(plant, noise, regressors[:, :n], regressors[:, n:], rng, at_vertices)


def random_problem(seed, solid=False):
    """Return a problem, its data and its plant. `solid` rules out flat disturbances."""
    rng = np.random.default_rng(seed)
    n, m = int(rng.integers(1, 5)), int(rng.integers(1, 3))
    a = rng.normal(size=(n, n))
    a *= rng.uniform(0.2, 1.1) / np.abs(np.linalg.eigvals(a)).max()
    plant = np.hstack([a, rng.normal(size=(n, m))])

    size, columns = rng.choice([0.002, 0.01, 0.04]), int(rng.integers(n if solid else 0, n + 2))
    generators = size * rng.normal(size=(n, columns)) / max(columns, 1)
    if rng.random() < 0.4:
        generators = np.diag(size * rng.uniform(0.2, 1, n))
    noise = Zonotope(generators, size * rng.normal(size=n) * rng.integers(2))

    kind, prior = rng.integers(4), None
    if kind == 1:
        prior = MatrixZonotope.from_interval(plant + rng.uniform(-0.1, 0.1, plant.shape), 0.1)
    elif kind > 1:
        spans = 0.05 * rng.normal(size=(int(rng.integers(3, 10)), *plant.shape))
        factors, ties = rng.uniform(-1, 1, len(spans)), rng.normal(size=(kind - 2, len(spans)))
        centre = plant - np.tensordot(factors, spans, 1)
        prior = ConstrainedMatrixZonotope(spans, centre, ties, ties @ factors)

    skew = np.eye(n) + 0.2 * rng.normal(size=(n, n)) * rng.integers(2)
    reach = rng.uniform(0.5, 3, (2, m))
    problem = Problem(
        0.1,
        tuple(f"x{k}" for k in range(n)),
        tuple(f"u{k}" for k in range(m)),
        Polytope(np.vstack([skew, -skew]), rng.uniform(0.7, 1.3, 2 * n)),
        noise,
        Polytope.from_box(-reach[0], reach[1]) if rng.random() < 0.5 else None,
        prior,
    )
    count = int(rng.integers(1 if prior else n + m + 2, 40))
    sizes = np.r_[np.ones(n), np.minimum(reach.min(axis=0), 1) if problem.input_limits else [1] * m]
    return problem, random_steps(plant, noise, count, rng, sizes, rng.random() < 0.3), plant


def true_contraction(certificate, plant, offset=0.0):
    """Return the contraction on the true plant, and assert that the limits hold."""
    problem, region = certificate.problem, certificate.invariant_set
    vertices = corners(region.H, region.h)
    commands = vertices @ certificate.gain.T + certificate.operating_input
    states = vertices + certificate.operating_state
    assert (states @ problem.state_limits.H.T <= problem.state_limits.h + 1e-9).all()
    if problem.input_limits is not None:
        assert (commands @ problem.input_limits.H.T <= problem.input_limits.h + 1e-12).all()
    following = np.hstack([vertices, commands - problem.operating_input]) @ plant.T + offset
    noise = certificate.disturbance
    push = region.H @ noise.center + np.abs(region.H @ noise.generators).sum(axis=1)
    return ((following @ region.H.T + push) / region.h).max()


def worst_push(certificate, following):
    """Return the disturbance that takes a next deviation farthest out of the invariant set."""
    rows = certificate.invariant_set.H / certificate.invariant_set.h[:, None]
    noise = certificate.disturbance
    along = rows[:, : noise.dimension] @ noise.generators
    facet = (rows @ following + np.abs(along).sum(axis=1)).argmax()
    return noise.center + noise.generators @ np.sign(along[facet])
