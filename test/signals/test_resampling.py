import numpy as np
import pytest
from support.small_problems import cart

from cmz_safe_control.errors import InputError
from cmz_safe_control.signals.recording import Recording
from cmz_safe_control.signals.resampling import resample


def resampled(times, commands, **changes):
    """The first state is the time itself, so that each step shows where it was taken."""
    table = np.c_[times, np.sin(times), commands]
    rows = np.arange(len(times))
    recording = Recording.from_table("log", "the rows", "row", rows, np.asarray(times), table, 2)
    return resample(recording, cart(**changes)).transitions


def test_fast_rows_on_the_grid_are_picked_and_held_commands_stay_exact():
    times = 3.7 + np.arange(51) * 0.02
    commands = np.random.default_rng(0).normal(size=11)
    result = resampled(times, np.repeat(commands, 5)[:51])
    assert result.states[:, 1].tolist() == np.sin(times[:-1:5]).tolist()
    assert result.inputs[:, 0].tolist() == commands[:10].tolist()
    assert result.rows.tolist() == list(range(5, 51, 5))
    assert "resampled" in result.notes[0]


@pytest.mark.parametrize("seed", range(5))
def test_uneven_rows_are_interpolated_and_averaged_over_time(seed):
    random = np.random.default_rng(seed)
    times = np.cumsum(random.uniform(0.02, 0.04, 60))
    commands = random.normal(size=60)
    result = resampled(times, commands)
    grid = np.arange(times[0], times[-1], 0.1)
    assert np.allclose(result.states[:, 0], grid[:-1], atol=1e-4)
    fine = grid[:-1, None] + (np.arange(10_000) + 0.5) * 1e-5
    held = commands[np.searchsorted(times, fine) - 1]
    assert np.allclose(result.inputs[:, 0], held.mean(axis=1), atol=3e-3)


@pytest.mark.parametrize("rows_per_sample", [1, 4])
@pytest.mark.parametrize("delay", [0, 2])
def test_exactly_the_steps_that_touch_a_lost_row_are_left_out(rows_per_sample, delay):
    ticks = np.arange(100 * rows_per_sample + 1)
    lost = np.random.default_rng(delay).choice(ticks[1:-1], 6, replace=False)
    kept = np.setdiff1d(ticks, lost)
    result = resampled(kept * 0.1 / rows_per_sample, kept // rows_per_sample, input_delay=delay)
    expected = [
        k
        for k in range(delay, 100)
        if not any(k - delay <= tick / rows_per_sample <= k + 1 for tick in lost)
    ]
    assert np.allclose(result.states[:, 0] * 10, expected)
    assert np.allclose(result.next_states[:, 0] * 10, np.add(expected, 1))
    assert result.inputs[:, 0].tolist() == [k - delay for k in expected]


def test_a_gap_of_years_costs_nothing():
    times = np.r_[np.arange(5), 2e9 + np.arange(5)] * 0.05
    assert len(resampled(times, np.zeros(10))) == 4


@pytest.mark.parametrize("step", [0.105, 0.15, 0.2, 1.0])
def test_rows_slower_than_the_sample_time_are_refused(step):
    with pytest.raises(InputError, match=f"cannot be made up.*sample_time to {step:g}"):
        resampled(np.arange(50) * step, np.zeros(50))


def test_rows_a_little_faster_than_the_sample_time_are_not_taken_as_samples():
    result = resampled(np.arange(50) * 0.09, np.zeros(50))
    assert np.allclose(result.next_states[:, 0] - result.states[:, 0], 0.1)


def test_shuffled_rows_are_refused():
    times = np.random.default_rng(0).permutation(200) * 0.001
    with pytest.raises(InputError, match="sort the log by time"):
        resampled(times, np.zeros(200))
