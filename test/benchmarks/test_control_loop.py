import re

from benchmarks import control_loop, start_up


def test_the_quick_run_measures_a_loop_that_filters_and_adopts():
    steady, _, adopting, _, highest, tube, _, fence, _ = control_loop.measure(quick=True)
    assert int(re.search(r"(\d+)% filtered", steady.work)[1]) > 0
    assert re.search(r"\d+ certificates adopted", adopting.work)
    assert steady.met is not None and float(steady.ratio.split()[0]) > 0
    assert "Hz" in highest.ours
    assert "tube" in tube.work and "fence" in fence.work and None not in (tube.met, fence.met)


def test_the_start_up_is_measured_or_skipped_with_a_reason():
    rows = start_up.measure(quick=True)
    assert [row.met is not None or "no `ros2 launch`" in row.ours for row in rows] == [True, True]
