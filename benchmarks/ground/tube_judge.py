"""The judge of a tube: an ordinary pilot, a reckless one, a set-point, and then held commands."""

from collections.abc import Callable, Iterator
from itertools import count, islice
from typing import Any

import numpy as np

from cmz_safe_control import Guard
from cmz_safe_control.arrays import Array

from .machine import PilotedMachine
from .trial_guard import TrialGuard
from .verdict import Verdict

RECKLESS_SAMPLES = 2000
TARGETS = {
    "violations": (0, 0),  # samples with a true state or a command outside its limits
    "reach": (0.85, 1),  # how near the reckless pilot gets to some limit, which is at 1
    "certified": (0.85, 1),  # share of the reckless samples
    "ordinary_certified": (0.99, 1),
    "ordinary_passed": (0.95, 1),  # share of the ordinary pilot's commands that pass unchanged
    "set_point_error": (0, 0.1),  # at the end, in half-widths of the limits
    "chatter": (0, 0.01),  # the mean reversal of a command in a sample, as a share of its range
}
_ROUNDING = 1e-9
_HELD_SHARES, _HELD_SAMPLES = (1, 0, 0.7, 0.35, 0.55), 300  # of each input's range, and for each


def judge_tube(machine: PilotedMachine, guard: Guard, samples: int = RECKLESS_SAMPLES) -> Verdict:
    """Run the four phases in turn, with this many samples of the reckless pilot."""
    run, settling = _Run(machine), machine.settling_samples
    hand_over(machine, guard)

    certified, passed = [], []
    tolerance = 1e-3 * (machine.input_upper - machine.input_lower)
    for _ in range(4):
        set_point = machine.random_set_point(0.4)
        for _ in range(settling):
            nominal = machine.pilot(set_point)
            answer = run.sample(guard.step, nominal)
            certified.append(answer.certified)
            passed.append((np.abs(answer.command - nominal) <= tolerance).all())

    nominals = islice(reckless_pilot(machine, machine.random), samples)
    reckless = [run.sample(guard.step, nominal).certified for nominal in nominals]
    reach = max(run.reaches[-samples:])

    set_point = machine.random_set_point(0.4)
    for _ in range(4 * settling):
        run.sample(guard.track, dict(zip(machine.steered, set_point, strict=True)))
    steered = machine.steered_indices
    errors = np.abs(machine.true_state()[steered] - set_point) / machine.half_width[steered]

    chatter = _chatter(run, machine, guard)
    figures = {
        "violations": run.violations,
        "reach": reach,
        "certified": float(np.mean(reckless)),
        "ordinary_certified": float(np.mean(certified)),
        "ordinary_passed": float(np.mean(passed)),
        "set_point_error": float(errors.max()),
        "chatter": chatter,
    }
    return Verdict(figures, TARGETS)


def _chatter(run: "_Run", machine: PilotedMachine, guard: Guard) -> float:
    """Return the worst rattle under a held command, or infinity if the guard then never lets go."""
    width, worst = machine.input_upper - machine.input_lower, 0.0
    for share in _HELD_SHARES:
        nominal = machine.input_lower + share * width
        sent = np.array([run.sample(guard.step, nominal).command for _ in range(_HELD_SAMPLES)])
        changes = np.diff(sent / width, axis=0)[20:]
        before, after = changes[:-1], changes[1:]
        reversals = np.minimum(abs(before), abs(after)) * (before * after < 0)
        worst = max(worst, float(reversals.mean(axis=0).max()))
    middle, changed = machine.middle[machine.steered_indices], 0
    for _ in range(100):
        nominal = machine.pilot(middle)
        changed += (abs(run.sample(guard.step, nominal).command - nominal) > 1e-3 * width).any()
    return worst if changed <= 10 else np.inf


def hand_over(machine: PilotedMachine, guard: Guard | TrialGuard) -> None:
    """Let the pilot bring the machine to the middle of its limits, while the guard observes."""
    for _ in range(2 * machine.settling_samples):
        command = machine.pilot(machine.middle[machine.steered_indices])
        guard.observe(machine.measure(), command)
        machine.step(command)


def reckless_pilot(machine: PilotedMachine, random: np.random.Generator) -> Iterator[Array]:
    """Yield full-scale commands, held long for 250 samples and briefly for the next 250."""
    width = machine.input_upper - machine.input_lower
    for sample in count():
        chance_of_change = 0.3 if sample // 250 % 2 else 1 / machine.settling_samples
        if sample == 0 or random.random() < chance_of_change:
            shares = random.choice([0, 1, random.random()], len(width))
        yield machine.input_lower + width * shares


class _Run:
    """Closes the loop, and holds the true state and each command against the limits."""

    def __init__(self, machine: PilotedMachine) -> None:
        self._machine = machine
        self.reaches: list[float] = []
        self.violations = 0

    def sample(self, ask: Callable[[Array, Any], Any], request: Any) -> Any:
        machine = self._machine
        answer = ask(machine.measure(), request)
        command = np.array(answer.command, float)
        machine.step(command)
        reach = float((np.abs(machine.true_state() - machine.middle) / machine.half_width).max())
        excess = np.maximum(machine.input_lower - command, command - machine.input_upper).max()
        self.reaches.append(reach)
        self.violations += not (reach <= 1 and excess <= _ROUNDING)  # NaN counts too
        return answer
