"""Judging each state's content and timing before anything acts on it. Times are nanoseconds."""

from typing import NamedTuple

from .. import capacity
from ..arrays import Array
from ..model.problem import Problem
from .settings import SupervisorSettings


class Arrival(NamedTuple):
    """How an accepted state stands to the one before it.

    `follows` is true if exactly one sample lies between them. `off_rate` is empty unless their
    stamps show that the last command was held for another time, which it then describes.
    `lost` is the number of states that would have fitted in between, and `on_grid` says that they
    would have been evenly spaced.
    """

    follows: bool
    off_rate: str = ""
    lost: int = 0
    on_grid: bool = False


_ON_TIME = Arrival(follows=True)
_UNRELATED = Arrival(follows=False)


class StateGate:
    """Refuses bad states, and notices when good ones have stopped.

    `frame` is the fence's: the one that it names, or else the first that a state names.
    """

    def __init__(self, problem: Problem, settings: SupervisorSettings) -> None:
        self.frame = problem.frame
        self._has_pose = problem.traits.has_pose
        self._size = len(problem.states)
        self._settings = settings
        self._now = 0
        self.reset()

    def reset(self) -> None:
        """Forget earlier states, as at activation. The timeout counts from the next reading."""
        self._stamp: int | None = None
        self._values: list[float] = []
        self._received: int | None = None
        self._disordered = False

    def clock_went_back(self, now: int) -> bool:
        """Say whether the time `now` is before the last one, and if so forget earlier stamps."""
        went_back, self._now = now < self._now, now
        if went_back:
            self.reset()
        # A simulated clock reads zero until its first message, which may bring any time.
        if self._received is None and (now > 0 or not self._settings.simulated_clock):
            self._received = now
        return went_back

    def admit(self, state: Array, stamp: int, now: int, frame: str | None) -> Arrival | str:
        """Accept a state, or return why it is refused.

        Args:
            state: The values, in the problem's units.
            stamp: When they were measured.
            now: The node's clock.
            frame: The frame of their message, or None if they came in none.
        """
        if state.shape != (self._size,):
            return f"the state has {state.size} values, but the problem has {self._size} states"
        if self.frame and frame is not None and not frame.lstrip("/"):
            return (
                f"the pose names no frame, and the fence is in {self.frame!r:.60}; fill in its "
                "header.frame_id, or remove fence.frame"
            )
        frame = (frame or "").lstrip("/") if self._has_pose else ""
        if frame and self.frame and frame != self.frame:
            return (
                f"the pose is in the frame {frame!r:.60}, but the fence is in {self.frame!r:.60}; "
                "take the pose from a topic in that frame, or correct fence.frame"
            )
        values = state.tolist()
        if not all(abs(value) < capacity.MAX_MAGNITUDE for value in values):
            return "the state holds a NaN, an infinity or an absurdly large value"
        if refusal := self._refuse_stamp(stamp, now):
            # Stamps that stall or run backwards may hide samples in which the machine moved.
            self._disordered |= stamp != self._stamp or values != self._values
            return refusal
        arrival = self._arrival(stamp)
        self.frame = self.frame or frame
        self._stamp, self._values, self._disordered = stamp, values, False
        self._received = max(now, stamp) if self._settings.simulated_clock else now
        return arrival

    def lateness(self, stamp: int, now: int) -> str:
        """Return why a command sent now is too late for the state with this stamp, if it is."""
        allowed = self._settings.max_latency
        if now - stamp > allowed:
            return f"the command came {_ms(now - stamp)} after its state; {_ms(allowed)} is allowed"
        if stamp - now > allowed and not self._settings.simulated_clock:
            return f"the state's stamp is {_ms(stamp - now)} ahead; synchronise the clocks"
        return ""

    def overdue(self, now: int) -> bool:
        """Say whether, at the time `now`, the next state can no longer be answered in time."""
        settings = self._settings
        latest = settings.sample_time + settings.period_tolerance + settings.max_latency
        return self._stamp is not None and now - self._stamp > latest

    def timed_out(self, now: int) -> bool:
        """Say whether the last good state was received more than the timeout before `now`."""
        return self._received is not None and now - self._received > self._settings.state_timeout

    def _refuse_stamp(self, stamp: int, now: int) -> str:
        if self._stamp is not None:
            if stamp == self._stamp:
                return "the state is repeated: it has the last one's stamp"
            if stamp < self._stamp:
                return "the state is out of order: its stamp is before the last one's"
        if now - stamp > self._settings.state_timeout:
            return f"the state is {_ms(now - stamp)} old; check its stamp and use_sim_time"
        # /clock may trail the states. But one stamp far ahead would shut out all that follow.
        present = max(now, self._stamp or 0) if self._settings.simulated_clock else now
        if stamp - present > self._settings.state_timeout:
            return f"the state is {_ms(stamp - now)} in the future; check use_sim_time and /clock"
        return ""

    def _arrival(self, stamp: int) -> Arrival:
        if self._stamp is None:
            return _UNRELATED
        interval, period = stamp - self._stamp, self._settings.sample_time
        if abs(interval - period) > self._settings.period_tolerance:
            off_rate = f"the states came {_ms(interval)} apart; the sample time is {_ms(period)}"
            lost = max(round(interval / period) - 1, 0)
            on_grid = abs(interval - (lost + 1) * period) <= self._settings.period_tolerance
            return Arrival(False, off_rate, lost, on_grid and not self._disordered)
        return _UNRELATED if self._disordered else _ON_TIME


def _ms(duration: int) -> str:
    return f"{duration / 1e6:.4g} ms" if duration < 10**9 else f"{duration / 1e9:.4g} s"
