"""Logs that are read in several parts, and the memory that they take."""

import tracemalloc

import numpy as np
import pytest
from support.small_problems import cart

from cmz_safe_control import InputError, load_log
from cmz_safe_control.logs.csv.reader import _CHUNK_ROWS
from cmz_safe_control.logs.log_file import Logs
from cmz_safe_control.signals import reading_errors

PROBLEM = cart()


def rows_of(count, early=0.0, jitter=0.0):
    """A plant whose next command already acts for the share `early` of each step."""
    random = np.random.default_rng(0)
    commands, states = random.uniform(-1, 1, count + 1), random.normal(0, 1e-3, (count, 2))
    for k in range(count - 1):
        states[k + 1] += 0.9 * states[k] + 0.1 * np.dot([1 - early, early], commands[k : k + 2])
    times = 0.1 * np.arange(count) + random.uniform(0, jitter, count)
    return np.c_[times, states, commands[:-1]]


def saved(folder, rows, digits="%.17g"):
    path = folder / "log.csv"
    np.savetxt(path, rows, digits, ",", header="time,position,velocity,force", comments="")
    return path


@pytest.mark.parametrize("count", [_CHUNK_ROWS, _CHUNK_ROWS + 1, 2 * _CHUNK_ROWS + 2])
@pytest.mark.parametrize("cut", [False, True])
def test_every_row_is_read_wherever_the_parts_end(tmp_path, count, cut):
    rows = rows_of(count)
    path = saved(tmp_path, rows, "%.16e")
    if cut:
        path.write_text(path.read_text()[:-9])
        rows = rows[:-1]
    steps = load_log(path, PROBLEM)
    assert np.array_equal(np.c_[steps.states, steps.inputs], rows[:-1, 1:])
    assert np.array_equal(steps.next_states, rows[1:, 1:3])


def test_an_ambiguous_cell_in_a_later_part_is_quoted(tmp_path):
    lines = saved(tmp_path, rows_of(2 * _CHUNK_ROWS)).read_text().splitlines()
    lines[5000] = lines[5000].rpartition(",")[0] + ',"1,234"'
    (tmp_path / "log.csv").write_text("\n".join(lines) + "\n")
    with pytest.raises(InputError, match=r"row 5001, column 'force': '1,234' is ambiguous"):
        load_log(tmp_path / "log.csv", PROBLEM)


def test_steps_can_be_changed_without_touching_each_other_or_the_file_as_read(tmp_path):
    rows = rows_of(50)
    logs = Logs(saved(tmp_path, rows))
    steps = logs.load(PROBLEM)
    for part in (steps.states, steps.inputs, steps.next_states, steps.rows):
        part += 1
    assert np.array_equal(steps.next_states, rows[1:, 1:3] + 1)
    again = logs.load(PROBLEM)
    assert np.array_equal(np.c_[again.states, again.inputs], rows[:-1, 1:]) and again.rows[0] == 3


def test_the_phase_of_the_commands_is_the_same_from_parts_as_from_the_whole(tmp_path, monkeypatch):
    path = saved(tmp_path, rows_of(1000, early=0.3))
    whole = load_log(path, PROBLEM)
    monkeypatch.setattr(reading_errors, "_STEPS_AT_ONCE", 70)
    in_parts = load_log(path, PROBLEM)
    assert any("about 0.03 s before" in note for note in in_parts.notes)
    np.testing.assert_allclose(in_parts.errors, whole.errors, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("digits", "jitter", "times"), [("%.17g", 0, 8), ("%.6f", 1e-3, 13)])
def test_reading_takes_a_few_times_the_memory_of_the_numbers(tmp_path, digits, jitter, times):
    load_log(saved(tmp_path, rows_of(50)), PROBLEM)  # so that imports are not counted
    rows = rows_of(60_000, jitter=jitter)
    path = saved(tmp_path, rows, digits)
    tracemalloc.start()
    try:
        assert len(load_log(path, PROBLEM)) == len(rows) - 1
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < times * rows.nbytes, peak / rows.nbytes
