"""A seeded campaign of closed loops on random machines, with every kind of fault injected."""

import traceback
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..learning.goals import Goal
from ..supervisor.steps import Mode
from .campaign_faults import FAULTS
from .campaign_judge import FAILURES, MISHAPS
from .campaign_loop import ClosedLoop
from .campaign_machine import Machine, random_machine, random_tube_machine
from .parallel import run_on_all_cores

# The work is cut into rounds, each seeded by its number, so the cores do not change the result.
_ROUND_STEPS = 2_000

# Another machine takes over after this many samples uncertified, beyond the offline ones.
_GIVE_UP = 600
_WEIGHTS = np.array([fault.weight for fault in FAULTS]) / sum(fault.weight for fault in FAULTS)


@dataclass(frozen=True)
class Family:
    """Machines that get one sort of certificate, and the policies that their users may choose."""

    draw: Callable[[np.random.Generator], Machine]
    policies: tuple[str, ...]


FAMILIES = {
    "contractive": Family(random_machine, ("fallback", "relearn")),
    "stated-tube": Family(
        partial(random_tube_machine, estimated=False), ("fallback", "relearn", "retreat")
    ),
    "estimated-tube": Family(partial(random_tube_machine, estimated=True), ("retreat",)),
}


@dataclass
class Findings:
    """Counts by name, and for each injected fault the samples until its response, or None.

    `problems` names each round that failed, so that it can be run again alone.
    """

    tally: Counter[str] = field(default_factory=Counter)
    delays: dict[str, list[int | None]] = field(default_factory=lambda: defaultdict(list))
    problems: list[str] = field(default_factory=list)

    def add(self, other: "Findings") -> None:
        """Take in another round's findings."""
        self.tally.update(other.tally)
        self.problems += other.problems
        for name, delays in other.delays.items():
            self.delays[name] += delays

    @property
    def passed(self) -> bool:
        """Whether nothing forbidden happened, and every fault that can be seen was answered."""
        answered = all(f.may_go_unseen or None not in self.delays[f.name] for f in FAULTS)
        return answered and not self.problems and not any(self.tally[name] for name in FAILURES)

    def report(self) -> str:
        """Return the findings as text."""
        tally = self.tally
        lines = [
            f"{tally['steps']:,} steps on {tally['machines']:,} random machines, "
            f"with {tally['certificates']:,} certificates",
            f"{tally['covered steps']:,} steps certified while the assumptions held",
            f"{tally['other violations']:,} violations in the other steps, which have no guarantee",
            "",
            *(f"{name}: {tally[name]}" for name in FAILURES),
            *(f"(allowed) {name}: {tally[name]}" for name in MISHAPS if tally[name]),
            "",
            f"{'samples to respond':>89}",
            f"{'fault':34}{'response':17}{'injected':>9}{'answered':>9}{'median':>12}{'most':>8}",
        ]
        for fault in FAULTS:
            delays = self.delays[fault.name]
            seen = [delay for delay in delays if delay is not None]
            median, most = (f"{np.median(seen):g}", max(seen)) if seen else ("-", "-")
            lines.append(
                f"{fault.name:34}{fault.response:17}{len(delays):9}{len(seen):9}"
                f"{median:>12}{most:>8}"
            )
        return "\n".join(lines + self.problems)


def run_campaign(steps: int, seed: int, family: str = "contractive") -> Findings:
    """Run at least `steps` samples on all cores."""
    size, findings = min(steps, _ROUND_STEPS), Findings()
    tasks = [(run_round, (seed, number, size, family)) for number in range(-(-steps // size))]
    for each in run_on_all_cores(tasks, "round"):
        findings.add(each)
    return findings


def run_round(seed: int, number: int, steps: int, family: str = "contractive") -> Findings:
    """Run at least `steps` samples, on as many machines as that takes."""
    random = np.random.default_rng([seed, number])
    findings = Findings()
    while findings.tally["steps"] < steps:
        machine = FAMILIES[family].draw(random)
        loop = ClosedLoop(
            machine,
            seed=int(random.integers(2**31)),
            exploration=machine.dither,
            on_contradiction=str(random.choice(FAMILIES[family].policies)),
        )
        try:
            _run_machine(loop, random, steps - findings.tally["steps"], findings)
        except Exception:  # a finding like any other, which must not hide the other rounds'
            findings.problems.append(traceback.format_exc(limit=-3))
        findings.tally.update(loop.tally, machines=1)
    if not findings.passed:
        findings.problems.insert(0, f"failed: run_round({seed}, {number}, {steps}, {family!r})")
    return findings


def _run_machine(
    loop: ClosedLoop, random: np.random.Generator, steps: int, findings: Findings
) -> None:
    calm = uncertified = 0
    patience = loop.machine.offline_samples + _GIVE_UP
    while loop.tally["steps"] < steps and uncertified < patience and not _run_away(loop):
        if random.random() < 0.1:
            _change_nominal(loop, random)
        loop.sample()
        certified = loop.supervisor.mode is Mode.CERTIFIED
        calm, uncertified = (calm + 1, 0) if certified else (0, uncertified + 1)
        if loop.supervisor.store.halted and uncertified > 5:  # the user steps in
            loop.learner.submit(Goal())
        loop.learner.take_result()
        ready = loop.learner.goal is None and loop.supervisor.store.in_use is not None
        if calm >= 10 and ready and loop.assumptions_hold and random.random() < 0.05:
            fault = FAULTS[random.choice(len(FAULTS), p=_WEIGHTS)]
            answers = list(fault.inject(loop, random))
            findings.delays[fault.name].append(answers.index(True) if any(answers) else None)
            calm = 0
            if not loop.assumptions_hold:  # nothing more could be judged on this machine
                return


def _change_nominal(loop: ClosedLoop, random: np.random.Generator) -> None:
    """Mostly command past the input limits; else aim in or past the state limits, or at nothing."""
    problem, draw = loop.problem, random.random()
    assert problem.input_limits is not None
    lower, upper = problem.input_limits.bounding_box()
    reckless = lower + (upper - lower) * random.choice([-0.25, 1.25], len(lower))
    loop.nominal = reckless if draw < 0.75 else None
    lower, upper = problem.state_limits.bounding_box()
    aim, aimed = lower + (upper - lower) * random.uniform(-0.25, 1.25), int(draw > 0.85)
    loop.supervisor.set_point(problem.states[:aimed], aim[:aimed].tolist(), loop.now)


def _run_away(loop: ClosedLoop) -> bool:
    """Say whether an unstable machine has escaped for good while it had no certificate."""
    limits, centre = loop.problem.state_limits, loop.problem.operating_state
    return bool((limits.H @ (loop.plant.state - centre) > 5 * (limits.h - limits.H @ centre)).any())
