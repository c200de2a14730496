import re

import pytest

from benchmarks import control_loop, start_up
from benchmarks.recorded_examples import EXAMPLE_OF_KIND


def number(pattern, text):
    found = re.search(pattern.format(r"([\d.]+)"), text)
    assert found, text
    return float(found[1])


def test_the_quick_run_measures_a_loop_that_filters_and_adopts():
    steady, _, adopting, _, highest, tube, _, fence, _ = control_loop.measure(quick=True)
    assert number("{} certificates adopted", adopting.work) > 0
    for row in (steady, adopting, tube, fence):
        assert number("{}% filtered", row.work) > 0
        assert number("{} of the echo", row.ratio) > 0
    assert "Hz" in highest.ours
    assert "tube" in tube.work and "fence" in fence.work


@pytest.mark.parametrize("kind", EXAMPLE_OF_KIND)
@pytest.mark.parametrize("by_launch", [False, True], ids=["directly", "by_launch"])
def test_the_start_up_is_timed_until_a_command_is_certified(kind, by_launch):
    if by_launch and not start_up.can_launch():
        pytest.skip("there is no `ros2 launch` here")
    row = start_up.start_up_row(kind, by_launch, starts=1)
    assert number("^{} m?s$", row.ours) > 0
    assert kind in row.work and ("`ros2 launch`" in row.work) == by_launch
