import re

from benchmarks import control_loop


def test_the_quick_run_measures_a_loop_that_filters_and_adopts():
    steady, _, adopting, _, highest, tube, _, fence, _, *starts = control_loop.measure(quick=True)
    assert int(re.search(r"(\d+)% filtered", steady.work)[1]) > 0
    assert re.search(r"\d+ certificates adopted", adopting.work)
    assert steady.met is not None and float(steady.ratio.split()[0]) > 0
    assert "Hz" in highest.ours
    assert "tube" in tube.work and "fence" in fence.work and None not in (tube.met, fence.met)
    assert [row.met is not None or "skipped" in row.ours for row in starts] == [True, True]
