"""`Guard.step` with a tube, under a reckless pilot, against the trial guard and cvxpy."""

import time
from collections.abc import Iterator
from itertools import islice
from typing import Any

import cvxpy as cp
import numpy as np

from cmz_safe_control import Guard
from cmz_safe_control.arrays import Array
from cmz_safe_control.kinds.tube.certificate import TubeCertificate
from cmz_safe_control.kinds.tube.program import Cost

from .ground.case import certify
from .ground.machine import PilotedMachine
from .ground.machines import TUBE_MACHINES
from .ground.trial_guard import TrialGuard
from .ground.tube_judge import hand_over, reckless_pilot
from .report import DisagreementError, Row, duration, speedup

_SHARE_OF_A_SAMPLE = 0.2
_TURNS, _STEPS_IN_A_TURN = 16, 250
_CVXPY_SOLVES = 200


def measure(quick: bool) -> Iterator[Row]:
    for name in ("arm",) if quick else ("pendulum", "arm", "quadrotor"):
        work = f"`Guard.step` on the {name}"
        machine_type = TUBE_MACHINES[name]
        if reason := machine_type.unavailable():
            yield Row(work, f"skipped: {reason}")
            continue
        recorded = machine_type(0)
        log = recorded.record()
        certificate = certify(recorded, log)
        guards: tuple[Guard, TrialGuard] = Guard(certificate), TrialGuard(recorded, *log)
        steps = in_turns([timed_steps(machine_type(1), guard) for guard in guards], quick)
        ours, trial = ([step[0] for step in taken] for taken in steps)
        median, p99 = np.percentile(ours, [50, 99])
        yield speedup(f"{work}, median, against the trial", median, float(np.median(trial)), 3)
        allowed = _SHARE_OF_A_SAMPLE * recorded.sample_time
        share = f"{p99 / recorded.sample_time:.3f} of a sample"
        baseline = duration(float(np.percentile(trial, 99)))
        yield Row("The same, p99", duration(p99), baseline, share, "under 0.2", p99 < allowed)
        if name == "arm":
            seconds = _in_cvxpy(certificate, [step[1:] for step in steps[0]])
            yield speedup(f"{work}, median, against cvxpy", median, seconds, 30)


def in_turns(runs: list[Iterator[Any]], quick: bool) -> list[list[Any]]:
    """Return steps of each run. They take turns, so that a change of speed hits them all."""
    steps: list[list[Any]] = [[] for _ in runs]
    for _ in range(1 if quick else _TURNS):
        for taken, run in zip(steps, runs, strict=True):
            taken += islice(run, _STEPS_IN_A_TURN)
    return steps


def timed_steps(
    machine: PilotedMachine, guard: Guard | TrialGuard
) -> Iterator[tuple[float, Array, Array, Array]]:
    """Yield the seconds, state, nominal command and command of each reckless step."""
    hand_over(machine, guard)
    for nominal in reckless_pilot(machine, np.random.default_rng(0)):
        state, start = machine.measure(), time.perf_counter()
        answer = guard.step(state, nominal)
        seconds = time.perf_counter() - start
        machine.step(answer.command)
        yield seconds, state, nominal, answer.command


def _in_cvxpy(certificate: TubeCertificate, run: list[tuple[Array, ...]]) -> float:
    """Return the median time of one QP, for the nearest safe command under our constraints."""
    planner, loop = certificate.planner, certificate.planner.loop
    scaling, layout = certificate.model.scaling, certificate.model.layout
    ours = planner.program(Cost(np.eye(loop.size)[loop.command], 1e-5), planner.bounds)
    known, nominal = cp.Parameter(loop.known), cp.Parameter(layout.inputs)
    plan, matrix = cp.Variable(loop.size - loop.known), planner.constraints.matrix[planner.working]
    values = matrix[:, : loop.known] @ known + matrix[:, loop.known :] @ plan
    program = cp.Problem(
        cp.Minimize(cp.sum_squares(plan[: layout.inputs] - nominal)),
        [
            *(values <= planner.bounds, values >= -planner.bounds),
            *(plan <= ours.upper[: plan.size], plan >= ours.lower[: plan.size]),
        ],
    )
    z: Array = np.zeros(layout.size)
    times = []
    sent = np.zeros(layout.inputs)
    for step, (state, requested, command) in enumerate(run):
        z = layout.advance(z, sent, scaling.states(state))
        sent = (command - scaling.input_origin) / scaling.input_scale
        if step < layout.history or step % max(len(run) // _CVXPY_SOLVES, 1):
            continue
        target = (requested - scaling.input_origin) / scaling.input_scale
        start = time.perf_counter()
        known.value, nominal.value = np.r_[z, 1.0], target
        program.solve(solver=cp.CLARABEL)
        times.append(time.perf_counter() - start)
        found = ours.solve(np.r_[z, 1.0, np.zeros(plan.size)], target)
        if found and np.abs(found.plan - np.asarray(plan.value))[: layout.inputs].max() > 0.02:
            raise DisagreementError(f"the QPs differ at {state}")
    return float(np.median(times))
