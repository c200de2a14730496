"""A seeded campaign of closed loops on random machines, with every kind of fault injected."""

import traceback
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..learning.goals import Goal
from ..supervisor.steps import Mode
from .campaign_drive_loop import DriveLoop
from .campaign_drives import FEATURES, DrivenMachine, random_axis, random_robot
from .campaign_faults import DRIVE_FAULTS, FAULTS, FENCE_FAULTS, Fault
from .campaign_judge import FAILURES, MISHAPS
from .campaign_loop import ClosedLoop, Loop
from .campaign_machine import (
    Machine,
    random_machine,
    random_terms_machine,
    random_tube_machine,
    random_zone_machine,
)
from .parallel import run_on_all_cores

# The work is cut into rounds, each seeded by its number, so the cores do not change the result.
_ROUND_STEPS = 2_000

# Another machine takes over after this many samples uncertified, beyond the offline ones.
_GIVE_UP = 600
_MOST_REFUSALS = 50  # in one round; a guard that refuses every machine proves nothing


@dataclass(frozen=True)
class Family:
    """Machines that get one sort of certificate, their users' policies, and their faults."""

    draw: Callable[[np.random.Generator], Machine | DrivenMachine]
    policies: tuple[str, ...] = ("retreat",)
    faults: tuple[Fault, ...] = FAULTS


FAMILIES = {
    "contractive": Family(random_machine, ("fallback", "relearn")),
    "stated-tube": Family(
        partial(random_tube_machine, estimated=False), ("fallback", "relearn", "retreat")
    ),
    "estimated-tube": Family(partial(random_tube_machine, estimated=True)),
    "nonlinear-tube": Family(random_axis, faults=DRIVE_FAULTS),
    "keep-out": Family(random_zone_machine, ("fallback", "relearn", "retreat")),
    "stated-terms": Family(
        partial(random_terms_machine, estimated=False), ("fallback", "relearn", "retreat")
    ),
    "estimated-terms": Family(partial(random_terms_machine, estimated=True)),
    "fence": Family(random_robot, faults=FENCE_FAULTS),
}


@dataclass
class Findings:
    """Counts by name, and for each injected fault the samples until its response, or None.

    `problems` names each round that failed, so that it can be run again alone.
    """

    tally: Counter[Any] = field(default_factory=Counter)
    delays: dict[str, list[int | None]] = field(default_factory=lambda: defaultdict(list))
    problems: list[str] = field(default_factory=list)
    faults: tuple[Fault, ...] = field(default=FAULTS, compare=False)

    def add(self, other: "Findings") -> None:
        """Take in another round's findings."""
        self.tally.update(other.tally)
        self.problems += other.problems
        for name, delays in other.delays.items():
            self.delays[name] += delays

    @property
    def passed(self) -> bool:
        """Whether nothing forbidden happened, and every fault that can be seen was answered."""
        answered = all(f.may_go_unseen or None not in self.delays[f.name] for f in self.faults)
        return answered and not self.problems and not any(self.tally[name] for name in FAILURES)

    def report(self) -> str:
        """Return the findings as text."""
        tally = self.tally
        lines = [
            f"{tally['steps']:,} steps on {tally['machines']:,} random machines, "
            f"with {tally['certificates']:,} certificates",
            f"{tally['covered steps']:,} steps certified while the assumptions held",
            f"{tally['other violations']:,} violations in the other steps, which have no guarantee",
            f"{tally['refusals']:,} of the machines got no certificate",
            *(
                f"  with {name}: {tally[name, 'refusals']} of {tally[name, 'machines']}"
                for name in FEATURES
                if tally[name, "machines"]
            ),
            "",
            *(f"{name}: {tally[name]}" for name in FAILURES),
            *(f"(allowed) {name}: {tally[name]}" for name in MISHAPS if tally[name]),
            "",
            f"{'samples to respond':>89}",
            f"{'fault':34}{'response':17}{'injected':>9}{'answered':>9}{'median':>12}{'most':>8}",
        ]
        for fault in self.faults:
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
    size, findings = min(steps, _ROUND_STEPS), Findings(faults=FAMILIES[family].faults)
    tasks = [(run_round, (seed, number, size, family)) for number in range(-(-steps // size))]
    for each in run_on_all_cores(tasks, "round"):
        findings.add(each)
    return findings


def run_round(seed: int, number: int, steps: int, family: str = "contractive") -> Findings:
    """Run at least `steps` samples, on as many machines as that takes."""
    random = np.random.default_rng([seed, number])
    own = FAMILIES[family]
    findings = Findings(faults=own.faults)
    while findings.tally["steps"] < steps:
        machine = own.draw(random)
        seed_of_loop, policy = int(random.integers(2**31)), str(random.choice(own.policies))
        loop: ClosedLoop | DriveLoop
        if isinstance(machine, Machine):
            loop = ClosedLoop(
                machine, seed_of_loop, exploration=machine.dither, on_contradiction=policy
            )
        else:
            loop = DriveLoop(machine, on_contradiction=policy)
        try:
            _run_machine(loop, random, steps - findings.tally["steps"], findings)
        except Exception:  # a finding like any other, which must not hide the other rounds'
            findings.problems.append(traceback.format_exc(limit=-3))
        # The last machine of a round may have had no time to collect.
        had_time = loop.tally["steps"] < steps - findings.tally["steps"]
        refused = had_time and not loop.tally["certificates"]
        findings.tally.update(loop.tally, machines=1, refusals=int(refused))
        for feature in machine.features if isinstance(machine, DrivenMachine) else ():
            findings.tally.update({(feature, "machines"): 1, (feature, "refusals"): int(refused)})
        if findings.tally["refusals"] > _MOST_REFUSALS:
            findings.problems.append(f"more than {_MOST_REFUSALS} machines were refused")
            break
    if not findings.passed:
        findings.problems.insert(0, f"failed: run_round({seed}, {number}, {steps}, {family!r})")
    return findings


def _run_machine(
    loop: ClosedLoop | DriveLoop, random: np.random.Generator, steps: int, findings: Findings
) -> None:
    if isinstance(loop, ClosedLoop):
        _run(loop, random, steps, findings, loop.machine.offline_samples + _GIVE_UP)
        return
    loop.serve_learner()
    if loop.tally["certificates"]:
        _run(loop, random, steps, findings, _GIVE_UP)
        loop.finish()


def _run(
    loop: Loop, random: np.random.Generator, steps: int, findings: Findings, patience: int
) -> None:
    calm = uncertified = 0
    weights = np.array([fault.weight for fault in findings.faults])
    # A drive needs longer to get from one limit to another.
    restless = 0.1 if isinstance(loop, ClosedLoop) else 0.025
    while loop.tally["steps"] < steps and uncertified < patience and not _run_away(loop):
        if random.random() < restless:
            _change_nominal(loop, random)
        loop.sample()
        certified = loop.supervisor.mode is Mode.CERTIFIED
        calm, uncertified = (calm + 1, 0) if certified else (0, uncertified + 1)
        if loop.supervisor.store.halted and uncertified > 5:  # the user steps in
            loop.learner.submit(Goal())
        loop.learner.take_result()
        ready = loop.learner.goal is None and loop.supervisor.store.in_use is not None
        if calm >= 10 and ready and loop.assumptions_hold and random.random() < restless / 2:
            fault = findings.faults[random.choice(len(weights), p=weights / weights.sum())]
            answers = list(fault.inject(loop, random))
            findings.delays[fault.name].append(answers.index(True) if any(answers) else None)
            calm = 0
            if not loop.assumptions_hold:  # nothing more could be judged on this machine
                return


def _change_nominal(loop: Loop, random: np.random.Generator) -> None:
    """Mostly command past the input limits; else aim in or past the state limits, or at nothing."""
    problem, draw = loop.problem, random.random()
    assert problem.input_limits is not None
    lower, upper = problem.input_limits.bounding_box()
    reckless = lower + (upper - lower) * random.choice([-0.25, 1.25], len(lower))
    loop.nominal = reckless if draw < 0.75 else None
    if problem.traits.only_scales:  # it takes no set-point; and a robot must also go straight
        loop.nominal = reckless * random.choice([0, random.random(), 1], 2, p=[0.3, 0.2, 0.5])
        return
    lower, upper = problem.state_limits.bounding_box()
    aim, aimed = lower + (upper - lower) * random.uniform(-0.25, 1.25), int(draw > 0.85)
    loop.supervisor.set_point(problem.states[:aimed], aim[:aimed].tolist(), loop.now)


def _run_away(loop: Loop) -> bool:
    """Say whether an unstable machine has escaped for good while it had no certificate."""
    if not isinstance(loop, ClosedLoop):
        return False
    limits, centre = loop.problem.state_limits, loop.problem.operating_state
    return bool((limits.H @ (loop.plant.state - centre) > 5 * (limits.h - limits.H @ centre)).any())
