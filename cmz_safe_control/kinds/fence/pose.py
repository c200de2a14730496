"""Whether a robot's pose moves as its rates say: it may jump, or stand while the robot drives."""

from ...model.fence import SPEED, X, Y
from .certificate import FenceCertificate
from .response import LEFT

# A localisation corrects itself now and then. A pose that keeps leaving its rates is a robot that
# slides or is carried, so after this many jumps close together the steps count as motion.
_JUMPS_IN_A_ROW = 3
_JUMP_FADES = 0.25  # of a jump, in each sample without one
# Over this many times the slack of travel, a working pose leaves its noise, even with worn wheels.
_SLACKS_TO_MOVE = 3.0
_CREEP = 0.02  # of the top speed: anything slower may be a sensor's bias


class PoseWatch:
    """Takes each step. `jumped` is about the last.

    `stalled` is 1 or -1 while the speed has gone forward or backward and the pose has not.
    """

    def __init__(self, certificate: FenceCertificate) -> None:
        stopping, bounds = certificate.stopping, certificate.bounds
        self._place_jump, self._yaw_jump = certificate.jump
        self._place_noise, self._yaw_noise = bounds.travel.slack, bounds.turn.slack
        self._sample_time = stopping.sample_time
        self._creep = _CREEP * max(stopping.top_rates[:LEFT])
        self.jumped, self.stalled = False, 0
        self._recent_jumps = 0.0
        # Where the pose last moved to, and the turn and the speed's travel since then.
        self._place, self._turned, self._unseen = 0j, 0.0, 0.0

    @property
    def corrected(self) -> bool:
        """Whether the last step was the localisation's doing, and says nothing of the robot."""
        return self.jumped and self._recent_jumps <= _JUMPS_IN_A_ROW

    def follow(self, state: list[float], turn: float, driven: bool) -> None:
        """Take the state after a step. It was `driven` if a speed command may have acted."""
        place, speed = complex(state[X], state[Y]), state[SPEED]
        self._turned += turn
        if abs(place - self._place) > self._place_noise or abs(self._turned) > self._yaw_noise:
            self._place, self._turned, self._unseen = place, 0.0, 0.0
        elif (driven or self.stalled) and abs(speed) > self._creep:
            self._unseen += speed * self._sample_time
        most = _SLACKS_TO_MOVE * self._place_noise
        self.stalled = (self._unseen > most) - (self._unseen < -most)

    def judge(self, place_error: float, yaw_error: float, excused: bool) -> None:
        """Take how far the same step's place and yaw were from what its rates say."""
        self.jumped = place_error > self._place_jump or yaw_error > self._yaw_jump
        if self.jumped and not self.stalled:
            self._recent_jumps = min(self._recent_jumps + (not excused), 2 * _JUMPS_IN_A_ROW)
        else:
            self._recent_jumps = max(self._recent_jumps - _JUMP_FADES, 0.0)
