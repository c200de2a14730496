"""One log as common tools export it, and as several files."""

import bz2
import gzip
import lzma

import numpy as np
import pytest
from support.small_problems import cart

from cmz_safe_control import capacity
from cmz_safe_control.errors import InputError
from cmz_safe_control.logs.log_file import load_log, survey

COUNT = 41
TABLE = np.c_[np.arange(COUNT) / 10, np.random.default_rng(0).uniform(-9, 9, (COUNT, 3))].round(6)
STEPS = np.c_[TABLE[:-1, 1:], TABLE[1:, 1:3]].tolist()
NUMBERED = {"position": 4, "velocity": 5, "force": 6}


def rows(form, table=TABLE):
    return "".join(form(*row) + "\n" for row in table.tolist())


def stamp(seconds):
    return "{},{}".format(*divmod(1_700_000_000 * 10**9 + round(seconds * 1e9), 10**9))


def labview(table, clock):
    return (
        f"Channels\t3\t\t\t\nSamples\t20\t20\t20\t\nTime\t{clock}\t{clock}\t{clock}\t\n"
        "***End_of_Header***\t\t\t\t\nX_Value\tposition\tvelocity\tforce\tComment\n"
    ) + rows("{}\t{}\t{}\t{}".format, table)


def read(folder, text, **changes):
    (folder / "log.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_log(folder / "log.csv", cart(**changes))


def steps(transitions):
    return np.c_[transitions.states, transitions.inputs, transitions.next_states].tolist()


BODY = rows("{},{},{},{}".format)
PLAIN = f"time,position,velocity,force\n{BODY}"
UNTIMED = "position,velocity,force\n" + rows(lambda t, *cells: "{},{},{}".format(*cells))
ECHO = rows(lambda t, p, v, f: f"{stamp(t)},,cart,{p},{v},{f}")
EXPORTS = {
    "sec and nanosec": f"stamp.sec,stamp.nanosec,frame,name,position,velocity,force\n{ECHO}",
    "nanoseconds since 1970": "%time,position,velocity,force\n"
    + rows(lambda t, p, v, f: f"{17 * 10**17 + round(t * 1e9)},{p},{v},{f}"),
    "PX4": "timestamp,timestamp_sample,position,velocity,force\n"
    + rows(lambda t, p, v, f: f"{round(9e7 + t * 1e6)},{round(9e7 + t * 1e6)},{p},{v},{f}"),
    "Simulink": PLAIN.replace("time", "tout"),
    "two time columns": "time,position,velocity,time,force\n" + rows("{0},{1},{2},{0},{3}".format),
    "MATLAB durations": "Time,position,velocity,force\n" + rows("{:g} sec,{},{},{}".format),
    "timedeltas": "time,position,velocity,force\n" + rows("0 days 00:00:{:09.6f},{},{},{}".format),
    "LabVIEW segments": labview(TABLE[:20], "12:00:00.1") + labview(TABLE[20:], "12:00:02.1"),
    "numpy": "# t position velocity force more\n" + rows("{} {} {} {} 7".format),
    "no-break spaces": "# t\xa0position velocity force\n" + rows("{}\xa0{} {} {}".format),
    "Arduino": "12:00:00.000 -> position,velocity,force\n"
    + rows("12:00:{:06.3f} -> {},{},{}".format),
    "sparse": "__time,force,position,velocity\n"
    + rows(lambda t, p, v, f: f"{t},,{p},{v}\n{t + 0.0004},{f},,"),
    "rows of another topic": "time,position,velocity,force,volts\n"
    + rows(lambda t, p, v, f: f"{t},{p},{v},{f},\n{t + 0.02},,,,12.1"),
    "a long remark": PLAIN.replace("\n", ",\n").replace(",\n", f",{'a' * 140_000}\n", 2),
    "gzip": gzip.compress(PLAIN.encode()),
    "gzip of UTF-16": gzip.compress(PLAIN.replace(",", ";").replace(".", ",").encode("utf-16")),
    "bzip2": bz2.compress(PLAIN.encode()),
    "xz": lzma.compress(PLAIN.encode()),
}


@pytest.mark.parametrize("form", EXPORTS)
def test_an_export_gives_the_plain_files_steps_and_survey(tmp_path, form):
    transitions = read(tmp_path, EXPORTS[form])
    assert steps(transitions) == STEPS
    assert np.allclose(transitions.times, TABLE[1:, 0], atol=1e-6)
    assert not any("no time column" in note for note in transitions.notes)
    found = survey(tmp_path / "log.csv")
    assert found.channels[0].period == pytest.approx(0.1, abs=1e-6)
    assert {c.source: c.values.tolist() for c in found.channels}["force"] == TABLE[:, 3].tolist()


@pytest.mark.parametrize("time", [{}, {"time": 0}, {"time": 1}, {"time": [0, 1]}])
def test_an_echoed_topic_is_timed_by_both_parts_of_its_stamp(tmp_path, time):
    transitions = read(tmp_path, ECHO, columns=NUMBERED | time, sample_time=0.2)
    assert transitions.states.tolist() == TABLE[:-1:2, 1:3].tolist()


def test_a_tools_remark_among_the_rows_is_a_break(tmp_path):
    lines = ECHO.splitlines(keepends=True)
    lines[9] = "A message was lost!!!\n\ttotal count change:1\n"
    assert steps(read(tmp_path, "".join(lines), columns=NUMBERED)) == STEPS[:8] + STEPS[10:]


def test_a_last_cell_that_was_cut_short_is_left_out(tmp_path):
    text = "time,force,position,velocity\n" + rows("{0},{3},{1},{2:.6f}".format)
    assert steps(read(tmp_path, text[:-1])) == STEPS
    assert steps(read(tmp_path, text[:-5])) == STEPS[:-1]


def test_a_row_of_units_is_quoted(tmp_path):
    notes = read(tmp_path, PLAIN.replace("\n", "\ns,mm,mm/s,N\n", 1)).notes
    assert "position in 'mm', velocity in 'mm/s'" in notes[0]


def test_lost_values_of_a_sparse_command_are_not_taken_as_held(tmp_path):
    table = TABLE.copy()
    table[np.arange(COUNT) % 3 > 0, 3] = np.nan
    text = "time,position,velocity,force\n" + rows("{},{},{},{}".format, table).replace("nan", "")
    lost = read(tmp_path, text)
    assert lost.inputs[:, 0].tolist() == TABLE[::3, 3].tolist() and "commands_hold" in lost.notes[1]
    held = read(tmp_path, text, log={"commands_hold": True})
    assert held.inputs[:, 0].tolist() == np.repeat(TABLE[::3, 3], 3)[:40].tolist()


def test_an_unused_clock_stops_the_guess_that_rows_are_samples(tmp_path):
    text = PLAIN.replace("time", "k")
    assert steps(read(tmp_path, text)) == STEPS
    with pytest.raises(InputError, match=r"'k' rises by 0.1 .*time: \"k\".*row_spacing"):
        read(tmp_path, text, sample_time=0.2)
    counted = ",position,velocity,force\n" + rows(lambda t, p, v, f: f"{t * 10:.0f},{p},{v},{f}")
    assert steps(read(tmp_path, counted, sample_time=0.2)) == STEPS


@pytest.mark.parametrize("text", [UNTIMED, "time," + UNTIMED.replace("\n", "\n7,")[:-2]])
def test_row_spacing_times_rows_with_no_clock_or_a_coarse_one(tmp_path, text):
    spaced = read(tmp_path, text, sample_time=0.2, log={"row_spacing": 0.1})
    assert np.allclose(steps(spaced), steps(read(tmp_path, PLAIN, sample_time=0.2)))


@pytest.mark.parametrize(
    ("start", "kind"),
    [(b"MATLAB 5.0 MAT-file", r"\.mat"), (b"ULog\x01\x125", r"\.ulg"), (b"PAR1", "Parquet")],
)
def test_a_format_that_is_not_read_is_named(tmp_path, start, kind):
    with pytest.raises(InputError, match=f"{kind}.*not read"):
        read(tmp_path, start + TABLE.tobytes())


def test_a_compressed_file_is_held_to_the_limit_and_must_be_whole(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="archive is damaged"):
        read(tmp_path, EXPORTS["gzip"][:-20])
    monkeypatch.setattr(capacity, "MAX_LOG_BYTES", 10_000)
    with pytest.raises(InputError, match="unpacked, it exceeds the limit"):
        read(tmp_path, gzip.compress(PLAIN.encode() * 20))


def write_parts(folder, run, start):
    states, commands = folder / f"states{run}.csv", folder / f"commands{run}.csv"
    states.write_text(
        ",sec,nsec,position,velocity\n" + rows(lambda t, p, v, f: f"0,{stamp(start + t)},{p},{v}")
    )
    text = "Time;force\n" + rows(lambda t, p, v, f: f"{1.7e9 + start + t};{run * f}", TABLE[3:])
    commands.write_bytes(text.replace(".", ",").encode("utf-16"))
    return states, commands


def test_files_are_joined_with_those_of_the_same_time(tmp_path):
    paths = sorted([*write_parts(tmp_path, 1, 500), *write_parts(tmp_path, 2, 0)])
    paths[2:] = paths[:1:-1]
    transitions = load_log(paths, cart())
    assert transitions.states.tolist() == 2 * TABLE[3:-1, 1:3].tolist()
    assert transitions.inputs[:, 0].tolist() == [*TABLE[3:-1, 3], *2 * TABLE[3:-1, 3]]
    assert transitions.origin(0).endswith("states1.csv row 6")


def test_files_that_cannot_be_joined_say_why(tmp_path):
    (states, commands), (later, _) = write_parts(tmp_path, 1, 0), write_parts(tmp_path, 2, 500)
    both = tmp_path / "both.csv"
    both.write_text("time,velocity,force\n0,1,2\n1,2,3\n")
    (tmp_path / "untimed.csv").write_text("force,x\n1,2\n5,1\n")
    for paths, complaint in {
        (later, commands): "do not overlap",
        (states, later): "no column is named 'force'",
        (states, both): "both have a column for velocity",
        (states, tmp_path / "untimed.csv"): "no time column",
    }.items():
        with pytest.raises(InputError, match=complaint):
            load_log(paths, cart())


def test_too_many_rows_in_all_are_refused_before_any_is_read(tmp_path):
    (tmp_path / "log.csv").write_text("no log\n" * (capacity.MAX_LOG_ROWS // 2 + 2))
    with pytest.raises(InputError, match="together the logs exceed the limit"):
        load_log([tmp_path / "log.csv"] * 2, cart())


@pytest.mark.parametrize(
    ("text", "columns", "sources"),
    [
        (BODY, {"time": 0}, [1, 2, 3]),
        (f"Run 7\nk,a,a,b\ns,m,m/s,N\n{BODY}", {"time": "k"}, [1, 2, "b"]),
        (
            "stamp,a,b\n" + rows(lambda t, p, v, f: f"{t * 1e3:.0f},{p},{v}"),
            {"time_unit": "ms"},
            ["a", "b"],
        ),
    ],
)
def test_a_survey_says_how_to_name_each_column(tmp_path, text, columns, sources):
    (tmp_path / "log.csv").write_text(text)
    found = survey(tmp_path / "log.csv")
    assert (found.columns, [channel.source for channel in found.channels]) == (columns, sources)
    assert found.channels[0].period == pytest.approx(0.1)
    assert (found.channels[0].lower, found.channels[0].upper) == (
        min(TABLE[:, 1]),
        max(TABLE[:, 1]),
    )
