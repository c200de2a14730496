"""`Guard.step` with a tube, under a reckless pilot, against the ground's rough trial and cvxpy."""

import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import cvxpy as cp
import numpy as np

from cmz_safe_control import Guard, learn, load_log, load_problem
from cmz_safe_control.arrays import Array
from cmz_safe_control.kinds.tube.certificate import TubeCertificate
from cmz_safe_control.kinds.tube.program import Cost

from . import ground
from .report import DisagreementError, Row, duration, speedup

_SHARE_OF_A_SAMPLE = 0.2
_TURNS, _STEPS_IN_A_TURN = 16, 250
_CVXPY_SOLVES = 200


def measure(quick: bool) -> Iterator[Row]:
    for name in ("arm",) if quick else ("pendulum", "arm", "quadrotor"):
        work = f"`Guard.step` on the {name}"
        if lack := ground.lack(name):
            yield Row(work, f"skipped: {lack}")
            continue
        recorded = ground.machine(name, 0)
        with TemporaryDirectory() as folder:
            log = ground.record(recorded, Path(folder))
            problem = load_problem(Path(folder, "problem.yaml"))
            certificate = learn(problem, load_log(Path(folder, "log.csv"), problem))
        assert isinstance(certificate, TubeCertificate)
        guards = Guard(certificate), ground.script("trial").Guard(recorded.problem(), *log)
        runs = [_reckless(ground.machine(name, 1), guard) for guard in guards]
        steps: list[list[tuple[Any, ...]]] = [[], []]
        for _ in range(1 if quick else _TURNS):  # so that a change of the computer's pace hits both
            for taken, run in zip(steps, runs, strict=True):
                taken += islice(run, _STEPS_IN_A_TURN)
        ours, trial = ([step[0] for step in taken] for taken in steps)
        median, p99 = np.percentile(ours, [50, 99])
        yield speedup(f"{work}, median, against the trial", median, float(np.median(trial)), 3)
        allowed = _SHARE_OF_A_SAMPLE * problem.sample_time
        share = f"{p99 / problem.sample_time:.3f} of a sample"
        baseline = duration(float(np.percentile(trial, 99)))
        yield Row("The same, p99", duration(p99), baseline, share, "under 0.2", p99 < allowed)
        if name == "arm":
            seconds = _in_cvxpy(certificate, [step[1:] for step in steps[0]])
            yield speedup(f"{work}, median, against cvxpy", median, seconds, 30)


def _reckless(machine: Any, guard: Any) -> Iterator[tuple[float, Array, Array, Array]]:
    """Yield the seconds, state, wish and command of each step of the judge's reckless pilot."""
    middle, width = (machine.upper + machine.lower) / 2, machine.input_upper - machine.input_lower
    for _ in range(2 * machine.patience):
        command = machine.piloted(middle[machine.aimed])
        guard.observe(machine.measure(), command)
        machine.step(command)
    random = np.random.default_rng(0)
    for step in range(1_000_000):
        if step == 0 or random.random() < (0.3 if step // 250 % 2 else 1 / machine.patience):
            wish = machine.input_lower + width * random.choice([0, 1, random.random()], len(width))
        state, start = machine.measure(), time.perf_counter()
        answer = guard.step(state, wish)
        seconds = time.perf_counter() - start
        machine.step(answer.command)
        yield seconds, state, wish, answer.command


def _in_cvxpy(certificate: TubeCertificate, run: list[tuple[Array, ...]]) -> float:
    """Return the median time of one QP, for the command nearest a wish, on the solver's rows."""
    planner, scaling, layout = (
        certificate.planner,
        certificate.model.scaling,
        certificate.model.layout,
    )
    loop = planner.loop
    ours = planner.program(Cost(np.eye(loop.size)[loop.command], 1e-5), planner.bounds)
    known, wish = cp.Parameter(loop.known), cp.Parameter(layout.inputs)
    plan, rows = cp.Variable(loop.size - loop.known), planner.rows.matrix[planner.working]
    values = rows[:, : loop.known] @ known + rows[:, loop.known :] @ plan
    program = cp.Problem(
        cp.Minimize(cp.sum_squares(plan[: layout.inputs] - wish)),
        [
            *(values <= planner.bounds, values >= -planner.bounds),
            *(plan <= ours.upper[: plan.size], plan >= ours.lower[: plan.size]),
        ],
    )
    z, times = np.zeros(layout.size), []
    sent = np.zeros(layout.inputs)
    for step, (state, wished, command) in enumerate(run):
        z = layout.advance(z, sent, scaling.states(state))
        sent = (command - scaling.input_origin) / scaling.input_scale
        if step < layout.history or step % max(len(run) // _CVXPY_SOLVES, 1):
            continue
        target, start = (wished - scaling.input_origin) / scaling.input_scale, time.perf_counter()
        known.value, wish.value = np.r_[z, 1.0], target
        program.solve(solver=cp.CLARABEL)
        times.append(time.perf_counter() - start)
        found = ours.solve(np.r_[z, 1.0, np.zeros(plan.size)], target)
        if found and np.abs(found.plan - plan.value)[: layout.inputs].max() > 0.02:
            raise DisagreementError(f"the QPs differ at {state}")
    return float(np.median(times))
