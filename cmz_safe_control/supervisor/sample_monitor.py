"""Showing each sample to the guards, and judging which steps count for or against a model."""

import numpy as np

from ..arrays import Array
from .certificate_store import CertificateStore
from .deadline_monitor import DeadlineMonitor
from .state_gate import Arrival
from .steps import Decision

# Up to this many lost states are estimated, uncertified, by the model or else by a straight line.
# Forgetting the past instead would make a guard take a moving machine for one that stands.
_MOST_BRIDGED = 3
_BETWEEN_LOSSES = 2  # measured states; a bound is not tested on losses that are closer


class SampleMonitor:
    """Feeds the certificate store, and withdraws its certificate when a step contradicts it.

    A step that was off time is exempt: the guards see it, and it is not held against them.
    With `cruises`, the model describes the robot only at the speed of `twist_constants`.
    """

    def __init__(self, store: CertificateStore, deadlines: DeadlineMonitor, cruises: bool) -> None:
        self._store, self._deadlines, self._cruises = store, deadlines, cruises
        self._state: Array = np.zeros(0)
        self._command: Array = np.zeros(0)
        self._suspect = self._off_speed = self._idle = False
        self._since_loss = _BETWEEN_LOSSES

    def bridged(self, state: Array, arrival: Arrival) -> Arrival:
        """Return an arrival as on time, if its guard could make up for one lost state."""
        self._since_loss += 1
        if not arrival.lost:
            return arrival
        is_single = arrival.lost == 1 and arrival.on_grid and self._since_loss > _BETWEEN_LOSSES
        self._since_loss = 0
        if is_single and self._store.bridge(state, self._command):
            return Arrival(follows=True, lost=1)
        return arrival

    def see(self, state: Array, arrival: Arrival, sequence: int, stamp: int) -> bool:
        """Take a state, and say whether the learner may pair it with the one before."""
        store, deadlines = self._store, self._deadlines
        if arrival.off_rate and arrival.lost <= _MOST_BRIDGED:
            self._bridge(state, arrival.lost)
        elif not arrival.follows:
            store.gap()
            deadlines.restart()
        self._state = state
        contradiction = store.see(state, self._idle or deadlines.exempts())
        if contradiction:
            store.withdraw(f"at step {sequence} ({stamp / 1e9:.3f} s), {contradiction}")
            store.gap()
            deadlines.restart()
        # An outlier ends one step and starts the next, so the learner gets neither.
        was_suspect, self._suspect = self._suspect, bool(contradiction) or self._doubts_a_proof()
        is_measured = arrival.follows and not arrival.lost
        return is_measured and not (was_suspect or self._suspect or self._off_speed)

    def sent(self, decision: Decision, acted: Array, timely: bool, starting: bool) -> None:
        """Take the answer to the state, and the input that came of it in this sample.

        A `starting` robot is still gathering speed.
        """
        self._command = decision.command
        self._store.sent(acted)
        # A machine that waits to be commanded may be carried about, which says nothing of a model.
        self._idle = decision.at_rest and self._store.in_use is not None
        self._off_speed = self._cruises and (decision.at_rest or starting)
        if timely and not self._off_speed:
            self._deadlines.timely_samples += 1
        else:
            self._deadlines.upset()

    def rearmed(self) -> None:
        """Exempt the step that is under way, as the machine has been waiting for this."""
        self._idle = True

    def _bridge(self, state: Array, lost: int) -> None:
        self._deadlines.upset()
        for count in range(1, lost + 1):
            estimate = self._store.lost_state(state if count == lost else None)
            if estimate is None:
                estimate = self._state + count / (lost + 1) * (state - self._state)
            self._store.see(estimate, exempt=True)
            self._store.sent(self._command)

    def _doubts_a_proof(self) -> bool:
        """An estimated bound must be learned from its worst steps too; a model set must not."""
        held = self._store.in_use
        return held is not None and bool(held.guard.surprise) and not held.certificate.retreats
