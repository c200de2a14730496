"""From a bag to a guard on an arm that runs in real time, on the files that `cmz init` writes."""

import pytest

from benchmarks import live_arm
from benchmarks.ground.jointed_arm import MODES, REACH, SPEED

pytest.importorskip("mujoco")

# With a starved computer, the arm may obey a command for its timeout, on a state that old again.
STALLED = SPEED * 0.3


@pytest.mark.parametrize("mode", MODES)
def test_it_stays_still_until_commanded_keeps_its_limits_and_stops(mode):
    verdict = live_arm.judge(mode, seed=5, reckless_seconds=6)
    figures = verdict.figures
    assert not {"moved_at_launch", "moved_in_silence"} & set(verdict.missed)
    # How many steps are late is up to the computer; what becomes of the others is up to us.
    assert figures["certified"] >= 0.9 * figures["timely"] > 0
    allowance = 0 if figures["timely"] == 1 else STALLED
    assert 0.6 < figures["reach"] <= 1.005 + allowance / REACH
    assert figures["reach_in_dropout"] <= 1 and figures["moved_at_shutdown"] < 0.15 + allowance
