"""The most that a running robot may still travel and turn, given the commands sent so far."""

from collections import deque
from collections.abc import Sequence

from ...model.fence import SPEED, TURN_RATE
from .coverage import NEARLY
from .guarantee import HELD, FenceGuarantee
from .response import DIRECTIONS, LEFT, OPPOSITE, samples_to_rest, travel_to_rest
from .tail import RemainingTail


class Braking:
    """Follows the commands along one axis, and bounds the stop after the next one (outer).

    `widening` multiplies every travel and error. `acting` and `targets` are as in `Direction`.
    """

    def __init__(self, guarantee: FenceGuarantee) -> None:
        self.stopping, self.bounds = stopping, _ = guarantee.stopping, guarantee.bounds
        self._models, self._saturation = stopping.models, stopping.saturation
        self.tail = RemainingTail(guarantee) if any(guarantee.tail) else None
        self._tail_samples = guarantee.stop_samples - stopping.horizon
        known = list(map(max, stopping.top_rates, stopping.fastest))
        self.fastest = [
            rate + (NEARLY - 1) * max(rate, known[OPPOSITE[direction]])
            for direction, rate in enumerate(known)
        ]
        self._checked = DIRECTIONS[:LEFT] if stopping.steers else DIRECTIONS
        self.reset()

    def reset(self) -> None:
        """Forget the commands so far, and any widening."""
        self.widening = 1.0
        self.in_flight = [deque([0.0] * delay, maxlen=delay) for delay in self.stopping.delays]
        self.targets, self.acting, self.rates = ([0.0] * len(DIRECTIONS) for _ in range(3))

    @property
    def driving(self) -> list[float]:
        """The acting commands that move the robot, which steering alone does not."""
        return [*self.acting[:LEFT], 0.0, 0.0] if self.stopping.steers else self.acting

    def assume_steady(self, state: Sequence[float]) -> None:
        """Assume that the unknown commands asked for the rates in this `state`, and left a tail."""
        if self.tail:
            self.tail.forget()
        rates = split_by_direction(state[SPEED], state[TURN_RATE])
        commands = [rate / model.gain for rate, model in zip(rates, self._models, strict=True)]
        if self.stopping.steers:  # the wheels may be turned either way
            commands[LEFT:] = self.stopping.covered[LEFT:]
        for sent, command in zip(self.in_flight, commands, strict=True):
            sent.extend([max(command, earlier) for earlier in sent])

    def see(self, state: Sequence[float]) -> None:
        """Take the next measured `state`, whose rates are in m/s and rad/s."""
        self.rates = split_by_direction(state[SPEED], state[TURN_RATE])

    def sent(self, speed: float, turn: float) -> None:
        """Take the `speed` and the `turn` that were commanded, in the inputs' units."""
        commands = map(min, split_by_direction(speed, turn), self._saturation)
        for index, command in enumerate(commands):
            model, sent = self._models[index], self.in_flight[index]
            if command and self.tail:
                self.tail.commanded(index, self.reach(index, command))
            self.acting[index] = acting = max(command, *sent)
            self.targets[index] = max(model.gain * acting, self.targets[index] - model.ramp)
            sent.append(command)

    def too_fast(self) -> str:
        """Return a direction in which the robot may be faster than the log covered, if any."""
        rows = zip(self._checked, self.rates, self.targets, self.fastest, strict=False)
        for name, rate, target, most in rows:
            if rate > most or target > most:
                return name
        return ""

    def steady_rate(self, direction: int, command: float) -> float:
        """Return the largest rate that the robot has or is asked for, in m/s or rad/s.

        The `direction` and the `command` are as for `reach`. Commands in flight count too.
        """
        commands = max(min(command, self._saturation[direction]), *self.in_flight[direction])
        wanted = self._models[direction].gain * commands
        return max(wanted, self.rates[direction], self.targets[direction])

    def reach(self, direction: int, command: float) -> float:
        """Return the most travel in metres or radians after a command and then zeros (outer).

            widening·((1 + share)·predicted travel + tail)

        Args:
            direction: Forward, backward, left or right.
            command: The part of the next command that goes that way, in the input's unit.
        """
        predicted = self.predicted(direction, command)
        if self.tail is None:
            return predicted
        if command:
            return predicted + self.widening * self.tail.whole[direction]
        return self.tail.added_to(direction, predicted, self.widening)

    def predicted(self, direction: int, command: float) -> float:
        """Return the `reach` of a `command` in a `direction`, without the tail."""
        rate, target = self.rates[direction], self.targets[direction]
        if not (command or rate or target or any(self.in_flight[direction])):
            return 0.0
        acting = [min(command, self._saturation[direction])] * (1 + HELD)
        # The older a command, the sooner it is over.
        for earlier in reversed(self.in_flight[direction]):
            acting.append(max(earlier, acting[-1]))
        travel = travel_to_rest(self._models[direction], rate, max(target, rate), acting[::-1])
        return self.widening * (1 + self.bounds[direction // 2].share) * travel

    def seconds_to_rest(self, direction: int, command: float) -> float:
        """Return the seconds until 2 % of the rate is left, and any tail is over.

        The `direction` and the `command` are as for `reach`.
        """
        slowing = samples_to_rest(self._models[direction], self.steady_rate(direction, command))
        samples = self.stopping.delays[direction] + 1 + HELD + slowing + self._tail_samples
        stretch = self.widening * (1 + self.bounds[direction // 2].share)
        return stretch * samples * self.stopping.sample_time


def split_by_direction(speed: float, turn: float) -> list[float]:
    """Return the parts of a signed `speed` and `turn` that go forward, backward, left and right."""
    forward, left = speed * (speed > 0), turn * (turn > 0)
    return [forward, forward - speed, left, left - turn]
