"""The safety filter on the cart, when it intervenes, against cvxpy and cbfpy."""

import os
from collections.abc import Callable, Iterator
from importlib.util import find_spec

import cvxpy as cp
import numpy as np

from cmz_safe_control import Certificate, SafetyFilter, learn
from cmz_safe_control.arrays import Array
from cmz_safe_control.kinds.contractive.facet_bounds import FacetBounds

from .report import DisagreementError, Row, side_by_side, speedup
from .workloads import stored

_WORK = "Filter on the cart, intervening, against"
_Filter = Callable[[Array, Array], Array]


def measure(quick: bool) -> Iterator[Row]:
    problem, data, plant = stored("cart")
    certificate = learn(problem, data)
    guard = SafetyFilter(certificate)
    requests = _interventions(guard, plant, 20 if quick else 300)

    def compared(name: str, baseline: _Filter, target: float) -> Row:
        ours, theirs = side_by_side(
            lambda: [guard(*request) for request in requests],
            lambda: [baseline(*request) for request in requests],
            7,
        )
        return speedup(f"{_WORK} {name}", ours / len(requests), theirs / len(requests), target)

    same_program = _in_cvxpy(certificate)
    for request in requests:
        if abs(guard(*request).command - same_program(*request)).max() > 1e-3:
            raise DisagreementError(f"the filters differ at {request}")
    yield compared("cvxpy", same_program, 30)
    if find_spec("cbfpy") is None:
        yield Row(f"{_WORK} cbfpy", "", "not installed")
        return
    barrier = _in_cbfpy()
    # A barrier function is another condition, so only the direction of the answers can agree.
    if any((barrier(state, nominal) - nominal) @ nominal > 1e-2 for state, nominal in requests):
        raise DisagreementError("cbfpy pushed a command further out")
    yield compared("cbfpy", barrier, 4)


def _interventions(guard: SafetyFilter, plant: Array, count: int) -> list[tuple[Array, Array]]:
    """Drive from end to end within the input limits, and keep the requests that were changed."""
    requests: list[tuple[Array, Array]] = []
    state, step = np.zeros(2), 0
    while len(requests) < count:
        nominal, step = np.array([1.9 if step // 70 % 2 else -1.9]), step + 1
        answer = guard(state, nominal)
        if answer.intervened:
            requests.append((state, nominal))
        state = plant @ np.concatenate([state, answer.command])
    return requests


def _in_cvxpy(certificate: Certificate) -> _Filter:
    bounds, limits = FacetBounds(certificate), certificate.problem.input_limits
    assert limits is not None
    change = cp.Variable(1)
    wanted, own, left = cp.Parameter(1), cp.Parameter(1), cp.Parameter(len(bounds.effect))
    program = cp.Problem(
        cp.Minimize(cp.sum_squares(change - wanted)),
        [
            (bounds.effect + bounds.doubt) @ change <= left,
            (bounds.effect - bounds.doubt) @ change <= left,
            limits.H @ (own + change) <= limits.h,
        ],
    )

    def answer(state: Array, nominal: Array) -> Array:
        own.value, left.value, _ = bounds.at(state)
        wanted.value = nominal - own.value
        program.solve(solver=cp.CLARABEL)
        return own.value + change.value

    return answer


def _in_cbfpy() -> _Filter:
    # The settings that cbfpy recommends for a CPU.
    os.environ.update(JAX_ENABLE_X64="1", JAX_PLATFORMS="cpu", OPENBLAS_NUM_THREADS="1")
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
    import jax.numpy as jnp
    from cbfpy import CBF, CBFConfig

    class Cart(CBFConfig):
        def f(self, z: Array) -> object:
            return jnp.array([z[1], -0.2 * z[1]])

        def g(self, z: Array) -> object:
            return jnp.array([[0.0], [1.0]])

        def h_1(self, z: Array) -> object:
            return jnp.array([1 - z[1], 1 + z[1]])

        def h_2(self, z: Array) -> object:
            return jnp.array([1 - z[0], 1 + z[0]])

    barrier = CBF.from_config(Cart(n=2, m=1, u_min=[-2.0], u_max=[2.0]))
    return lambda state, nominal: np.asarray(barrier.safety_filter(state, nominal))
