"""Whether a running robot's pose moves as its rates and its commands say."""

import cmath
from typing import NamedTuple

from ...model.fence import SPEED, TURN_RATE, YAW, X, Y
from .guarantee import FenceGuarantee
from .monitor import SLOW
from .motion import body_rate, is_skid, split_step
from .response import BACKWARD, FORWARD, LEFT, travel_to_rest
from .stopping import LEVER

# A localisation corrects itself now and then. A pose that keeps leaving its rates is a robot that
# slides or is carried, so after this many jumps close together the steps count as motion.
_JUMPS_IN_A_ROW = 3
_JUMP_FADES = 0.25  # of a jump, in each sample without one
# Over this many times the slack of travel, a working pose leaves its noise, even with worn wheels.
_SLACKS_TO_MOVE = 3.0
_CREEP = 0.02  # of the top speed: anything slower may be a sensor's bias
# While it is driven, a robot that strays so many times as far as one at rest may is not understood.
_UNEXPLAINED = 3.0
_SIDE_SLIP = 0.1  # of the travel, beyond twice the drift's share
_WRONG_TURN = 0.3  # rad against the turn rate
_TURNING = 0.1  # of the top turn rate
_LEFT_OF_A_TAIL = 0.05  # once it is over
_WAYS = ("forward", "backward", "to its left", "to its right")


class Move(NamedTuple):
    """One step of the pivot: along the heading (m), across it (m, x + iy), and its turn (rad)."""

    travel: float
    drift: complex
    turn: float
    sideways: float


class PoseMonitor:
    """Takes each step. `jumped` is about the last, and `jump` has its size in place and yaw.

    `stalled` is 1 or -1 while the speed has gone forward or backward and the pose has not.
    """

    def __init__(self, guarantee: FenceGuarantee) -> None:
        self._stopping, bounds = guarantee.stopping, guarantee.bounds
        self._thresholds = guarantee.jump
        self._place_noise, self._yaw_noise = bounds.travel.slack, bounds.turn.slack
        tops, sample_time = self._stopping.top_rates, self._stopping.sample_time
        self._strides = max(tops[:LEFT]) * sample_time, max(tops[LEFT:]) * sample_time
        self._creep = _CREEP * max(self._stopping.top_rates[:LEFT])
        self.stalled, self._recent_jumps = 0, 0.0
        # Where the pose last moved to, and the turn and the speed's travel since then.
        self._place, self._turned, self._unseen = 0j, 0.0, 0.0
        self.forget()

    @property
    def corrected(self) -> bool:
        """Whether the last step was the localisation's doing, and says nothing of the robot."""
        return self.jumped and self._recent_jumps <= _JUMPS_IN_A_ROW

    def forget(self) -> None:
        """Let no step span this point."""
        self.jumped, self.jump = False, (0.0, 0.0)
        self._last: tuple[complex, float] | None = None

    def follow(
        self, before: list[float], now: list[float], driven: bool, exempt: bool
    ) -> tuple[Move, list[float]]:
        """Return a step, and the state to plan from, which in a skid has the pose's rates.

        The step was `driven` if a speed command may have acted.
        """
        sample_time = self._stopping.sample_time
        travel, drift, turn, *errors = split_step(before, now, sample_time, self._stopping.pivot)
        heading = cmath.rect(1, before[YAW] + turn / 2)
        moved, body = (travel * heading + drift, turn), now
        self._find_stall(now, turn, driven)
        self.jumped = errors[0] > self._thresholds[0] or errors[1] > self._thresholds[1]
        if self.jumped and self._last is not None and not exempt:
            speed, turn_rate = ((before[k] + now[k]) * sample_time / 2 for k in (SPEED, TURN_RATE))
            tolerances = (threshold / 2 for threshold in self._thresholds)
            if all(map(is_skid, moved, self._last, (speed * heading, turn_rate), tolerances)):
                self.jumped, body = False, [*now]
                for channel, step in enumerate((travel, turn)):
                    if errors[channel] > self._thresholds[channel]:
                        body[SPEED + channel] = body_rate(now[SPEED + channel], step / sample_time)
        # An exempt step may have lasted longer than a sample, so only a gross error is a jump.
        is_gross = errors[0] > self._strides[0] or errors[1] > self._strides[1]
        self.jump = (
            (errors[0], errors[1]) if self.jumped and (is_gross or not exempt) else (0.0, 0.0)
        )
        self._last = None if self.jumped or exempt else moved
        if self.jumped and not self.stalled:
            self._recent_jumps = min(self._recent_jumps + (not exempt), 2 * _JUMPS_IN_A_ROW)
        else:
            self._recent_jumps = max(self._recent_jumps - _JUMP_FADES, 0.0)
        return Move(travel, drift, turn, (drift / heading).imag), body

    def _find_stall(self, state: list[float], turn: float, driven: bool) -> None:
        place, speed = complex(state[X], state[Y]), state[SPEED]
        self._turned += turn
        if abs(place - self._place) > self._place_noise or abs(self._turned) > self._yaw_noise:
            self._place, self._turned, self._unseen = place, 0.0, 0.0
        elif (driven or self.stalled) and abs(speed) > self._creep:
            self._unseen += speed * self._stopping.sample_time
        most = _SLACKS_TO_MOVE * self._place_noise
        self.stalled = (self._unseen > most) - (self._unseen < -most)


class Stray(NamedTuple):
    """Motion that no command accounts for. It is `unexplained` if the robot was being driven."""

    text: str
    unexplained: bool


class StrayMonitor:
    """Adds up, for as long as it takes, the motion in directions that no command asks for.

    A prediction window lasts one stop, so it misses a slow creep. Each sum here is a CUSUM: it
    loses what the error bounds allow for the other motion, and never falls below zero.
    `creep` is the last report of one, until the robot has kept still for twice as long as that
    took to show.
    """

    def __init__(self, guarantee: FenceGuarantee) -> None:
        stopping, bounds = guarantee.stopping, guarantee.bounds
        self._horizon = stopping.horizon
        self._tail, self._stop_samples = guarantee.tail.travel, guarantee.stop_samples
        self._slow = SLOW * max(stopping.top_rates[:LEFT])
        self._turning = _TURNING * max(stopping.top_rates[LEFT:])
        coasting = max(travel_to_rest(one, self._slow, 0.0, ()) for one in stopping.models[:LEFT])
        noise = bounds.travel.slack + bounds.drift.slack + 2 * guarantee.sensor_errors[0]
        self._allowed = noise + (1 + bounds.travel.share) * coasting
        self._swing = LEVER * max(bounds.travel.share, bounds.drift.share)
        self._slip = _SIDE_SLIP + 2 * bounds.drift.share
        self._wrong_turn = _WRONG_TURN + _UNEXPLAINED * bounds.turn.slack
        self.creep, self._still_for, self._stillness_needed = "", 0, 0
        self.forget()

    def forget(self) -> None:
        """Start every sum afresh, as if each direction had just been commanded."""
        self._sums, self._against = [0.0] * len(_WAYS), 0.0
        self._ages, self._idle, self._stopped = [0, 0], 0, [False, False]

    def skip(self, acting: list[float]) -> None:
        """Take a step that is held against nothing. Its commands still count."""
        self._idle *= not any(acting)
        for direction in (FORWARD, BACKWARD):
            if acting[direction]:
                self._ages[direction], self._stopped[direction] = 0, False

    def follow(
        self,
        move: Move,
        turn_rate: float,
        acting: list[float],
        rates: list[float],
        widening: float,
        across: float,
    ) -> Stray | None:
        """Take a step, the commands that may have acted in it, and bounds on the rates after it.

        `across` is a holonomic robot's travel along its other axis, which may slip into this one.
        """
        travel, _, turn, sideways = move
        sums, swing = self._sums, self._swing * abs(turn) + self._slip * across
        self._idle = 0 if any(acting) else self._idle + 1
        for direction, step in ((FORWARD, travel), (BACKWARD, -travel)):
            age = self._ages[direction] = 0 if acting[direction] else self._ages[direction] + 1
            is_over = rates[direction] <= self._slow or age > 2 * widening * self._horizon
            self._stopped[direction] = bool(age) and (self._stopped[direction] or is_over)
            counts = self._stopped[direction] and not (self._tail and age == self._stop_samples)
            sums[direction] = max(sums[direction] + step - swing, 0.0) if counts else 0.0
        slip = swing + (0.0 if all(self._stopped) else self._slip * abs(travel))
        sums[2], sums[3] = max(sums[2] + sideways - slip, 0.0), max(sums[3] - sideways - slip, 0.0)
        if abs(turn_rate) > self._turning:
            self._against = max(self._against - (turn if turn_rate > 0 else -turn), 0.0)
            if self._against > self._wrong_turn and not self._idle:
                return self._stray(f"turned {self._against:.2f} rad against its turn rate", True)
        if max(sums) > self._allowed and (stray := self._judge()):
            return stray
        if self._idle > self._horizon:
            self._still_for += 1
            if self._still_for > self._stillness_needed:
                self.creep = ""
        return None

    def _judge(self) -> Stray | None:
        driven = self._idle <= self._horizon
        for way, moved, age in zip(
            _WAYS, self._sums, (*self._ages, *[min(self._ages)] * 2), strict=True
        ):
            tail = self._tail * (1.0 if age < self._stop_samples else _LEFT_OF_A_TAIL)
            if moved > (self._allowed + tail) * (_UNEXPLAINED if driven else 1.0):
                return self._stray(f"went {moved:.3f} m {way} with no command to", driven)
        return None

    def _stray(self, what: str, driven: bool) -> Stray:
        self._sums, self._against = [0.0] * len(_WAYS), 0.0
        if driven:
            return Stray(
                f"the model does not explain the robot's motion: it {what}. Check that its pose "
                "and its rates are in the frames of the log, and that nothing else moves it",
                True,
            )
        self.creep = f"the robot creeps or is pushed: it {what}"
        self._still_for, self._stillness_needed = 0, 2 * (self._still_for + self._horizon)
        return Stray(self.creep, False)
