"""Learning, offline and online, against the same LP in cvxpy."""

import time
from collections.abc import Iterator
from functools import partial

from cmz_safe_control import AdaptiveLearner, Problem, Transitions, learn

from .baselines import dualised_contraction
from .report import DisagreementError, Row, duration, median_seconds, side_by_side, speedup
from .workloads import paper_run, stored


def measure(quick: bool) -> Iterator[Row]:
    problem, short, _ = stored("paper_t15")
    steps = 300 if quick else 1_500
    long = paper_run(steps + 250)[1]
    anew = 0.0
    for data, target, turns in ((short, 10, 31), (long[:steps], 20, 5)):
        _require_agreement(learn(problem, data).contraction, problem, data)
        baseline = partial(dualised_contraction, problem, data)
        ours, anew = side_by_side(partial(learn, problem, data), baseline, 1 if quick else turns)
        yield speedup(f"`learn()`, exact, {len(data):,} samples", ours, anew, target)

    learner = AdaptiveLearner(problem, long[: steps - 250])
    online = [long[k : k + 1] for k in range(steps - 250, steps + 250)]
    start = time.perf_counter()
    for step in online:
        learner.update(step)
    mean = (time.perf_counter() - start) / len(online)
    _require_agreement(learner.certificate.contraction, problem, long)
    yield speedup(f"Mean online update, around {steps:,} samples", mean, anew, 500)

    direct = median_seconds(partial(learn, problem, short, "direct"), 1 if quick else 11)
    yield Row("`learn()`, direct, 15 samples", duration(direct))


def _require_agreement(ours: float, problem: Problem, data: Transitions) -> None:
    theirs = dualised_contraction(problem, data)
    if abs(ours - theirs) > 1e-5:
        raise DisagreementError(f"the contraction is {ours} here and {theirs} in cvxpy")
