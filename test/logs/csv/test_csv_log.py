import re
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.small_problems import cart

from cmz_safe_control import capacity
from cmz_safe_control.errors import InputError
from cmz_safe_control.logs.log_file import load_log

HEADER = "time,position,velocity,force"
ROWS = ["0,0.25,1.125,2", "0.1,-0.5,1.5,1e-3", "0.2,0.75,-2.5,-1", "0.3,1,3.25,0.5", "0.4,2,1,0"]
BODY = "\n".join(ROWS) + "\n"
CLEAN = f"{HEADER}\n{BODY}"
TABLE = np.array([row.split(",") for row in ROWS], dtype=float)
STEPS = np.c_[TABLE[:-1, 1:], TABLE[1:, 1:3]].tolist()
UNTIMED = re.sub(r"(?m)^[^,\n]*,", "", CLEAN)
PROBLEM = cart()


def read(folder, text, problem=PROBLEM):
    path = folder / "log.csv"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_log(path, problem)


def steps(transitions):
    return np.c_[transitions.states, transitions.inputs, transitions.next_states].tolist()


def timed(title, stamp):
    rows = [f"{stamp(k)},{row.partition(',')[2]}" for k, row in enumerate(ROWS)]
    return "\n".join([HEADER.replace("time", title), *rows])


def dated(form, title="time"):
    start = datetime(2024, 2, 1, 23, 59, 59, 800_000)
    return timed(title, lambda k: (start + timedelta(seconds=k / 10)).strftime(form))


SAME_AS_CLEAN = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "code page": f"Prüfstand 20 °C\n{CLEAN}".encode("cp1252"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "doubled line ends": UNTIMED.replace("\n", "\r\r\n"),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"[^,\n]+", lambda c: f'"{c[0].replace(".", ",")}"', CLEAN),
    "aligned with spaces": "  " + CLEAN.replace(",", "   "),
    "bars": CLEAN.replace(",", " | "),
    "case and spaces": CLEAN.upper().replace(",", " , "),
    "titles": f"Run 7\nGain,2,3,4\n\n{CLEAN}",
    "comments": "# by hand\n# " + CLEAN.replace("0.2,", "# a bump, 2, 3\n0.2,"),
    "units in the header": f"Time (s),Position [m],Velocity (m/s),Force (N)\n{BODY}",
    "a row of units": timed("time", lambda k: 100 * k).replace("force", "force\nms,m,m/s,N"),
    "empty rows": CLEAN.replace("0.2,", "\n,,,\n0.2,") + "\n\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "other columns": CLEAN.replace("\n", ',"a, b\nc"\n'),
    "an omitted last cell": f"{HEADER},remark\n{BODY}",
    "a footer": CLEAN + "End of log\n",
    "a cut last row": CLEAN + "0.5,0.1\0\0\0",
    "no last command": CLEAN[:-2],
    "a repeated row": CLEAN.replace(ROWS[1], f"{ROWS[1]}\n{ROWS[1]}"),
    "newest first": "\n".join([HEADER, *reversed(ROWS)]),
    "minus signs": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "no time": UNTIMED,
    "a duration is not the time": UNTIMED.replace("\n", ",0.3\n").replace("0.3", "solve time", 1),
    "milliseconds": timed("t_ms", lambda k: 100 * k),
    "thousands": timed("time (ms)", lambda k: f'"{999_800 + 100 * k:,}"'),
    "nanoseconds since 1970": timed("stamp [ns]", lambda k: 1_700_000_000 * 10**9 + k * 10**8),
    "seconds since 1970": timed("timestamp", lambda k: 1_700_000_000 + k / 10),
    "jitter": timed("time", lambda k: k / 10 + 0.004 * (-1) ** k),
    "a stopwatch": timed("time", lambda k: f"00:00.{k}"),
    "ISO stamps": dated("%Y-%m-%dT%H:%M:%S.%f+01:00"),
    "day first": dated("%d.%m.%Y %H:%M:%S.%f", "Datum"),
    "month first": dated("%m/%d/%Y %I:%M:%S.%f %p CET"),
}


@pytest.mark.parametrize("form", SAME_AS_CLEAN)
def test_a_file_as_people_save_it_gives_the_clean_result(tmp_path, form):
    assert steps(read(tmp_path, SAME_AS_CLEAN[form])) == STEPS


NUMBERED = {"time": 0, "position": 1, "velocity": 2, "force": 3}


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (BODY, NUMBERED),
        (BODY.replace(",", ";").replace(".", ","), NUMBERED),
        (f"Run,7,8\na,b,c,d\n{BODY}", NUMBERED),
        (CLEAN.replace("force", "Motor (N)"), {"force": "motor (n)", "position": 1}),
        (timed("tick", lambda k: 100 * k), {"time": "tick", "time_unit": "ms"}),
        (CLEAN, {"position": "odom:pose.pose.position.x"}),
    ],
)
def test_columns_are_found_by_header_or_number(tmp_path, text, columns):
    assert steps(read(tmp_path, text, cart(columns=columns))) == STEPS


def test_a_thousands_mark_is_told_from_a_decimal_mark(tmp_path):
    text = "time;position;velocity;force\n0;1.234,5;1,250;0\n0,1;2.000;2,5;0\n"
    assert steps(read(tmp_path, text)) == [[1234.5, 1.25, 0, 2000, 2.5]]


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        (CLEAN.replace("0.75", ""), [0, 3]),
        (CLEAN.replace("0.75", "#N/A"), [0, 3]),
        (CLEAN.replace("0.75", "inf"), [0, 3]),
        (CLEAN.replace("1e-3", "NaN"), [0, 2, 3]),
        (CLEAN.replace("0.2,", ","), [0, 3]),
        (CLEAN.replace(ROWS[2], ""), [0, 3]),
        (CLEAN.replace(ROWS[2], f"{ROWS[2]}\n0.2,9,9,9"), [0, 3]),
        (timed("time", lambda k: k % 3 / 10), [0, 1, 3]),
        (UNTIMED.replace("0.75", "\n0.75"), [0, 2, 3]),
        (UNTIMED.replace("0.75", "position,velocity,force\n0.75"), [0, 2, 3]),
    ],
)
def test_no_step_spans_a_break_and_the_break_is_noted(tmp_path, text, kept):
    transitions = read(tmp_path, text)
    assert steps(transitions) == [STEPS[k] for k in kept]
    assert any(re.search(r"log.csv: .*row \d", note) for note in transitions.notes)


REFUSED = {
    "row 4, column 'position': 'abc' is not a number": CLEAN.replace("0.75", "abc"),
    "row 4, column 'position': 1e.300 exceeds the limit": CLEAN.replace("0.75", "1e300"),
    "row 4 has 5 cell.*decimal commas": CLEAN.replace("0.75", "0,75"),
    "row 4 has 3 cell": CLEAN.replace("0.75,", ""),
    "row 2 is not valid CSV": CLEAN.replace("\n", ",a\n").replace("2,a", '2,"a', 1),
    "row 4, column 'position': '1,750' is ambiguous": CLEAN.replace("0.75", '"1,750"'),
    "row 2, column 'time': .* is not a time": dated("%Y-13-41 %H:%M:%S.%f"),
    "no column is named 'velocity' .did you mean 'velocty'": CLEAN.replace("velocity", "velocty"),
    "'force' is ambiguous": CLEAN.replace("\n", ",1\n").replace("force,1", "force,force"),
    "time is ambiguous": "sim time,wall time,position,velocity,force\n0,0,1,1,1\n1,2,1,1,1\n",
    "no header, so the order of its 4 columns is ambiguous": BODY,
    "timing is ambiguous": timed("time", lambda k: 0),
    "100 s apart.*time_unit": timed("time", lambda k: 100 * k),
    "no rows of numbers": HEADER,
    "fewer than two": f"{HEADER}\n{ROWS[0]}",
    "limit of 2,000,000 rows": CLEAN + "\n" * capacity.MAX_LOG_ROWS,
    "limit of 1,048,576 characters": CLEAN + "1," * 2**20,
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_unreadable_or_ambiguous_is_named(tmp_path, message):
    with pytest.raises(InputError, match=f"log.csv: .*{message}"):
        read(tmp_path, REFUSED[message])


def test_a_step_knows_its_line_in_the_file(tmp_path):
    assert read(tmp_path, f"Title\n\n{CLEAN}").origin(0).endswith("log.csv row 5")


JUNK = st.binary(max_size=6) | st.lists(
    st.sampled_from([*',;\t "\n\r.-:#09', "e308", "e-320", "nan", "inf", "time", "12:00"]),
    max_size=5,
).map(lambda pieces: "".join(pieces).encode())


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=600, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from(list(SAME_AS_CLEAN)),
    st.sampled_from([PROBLEM, cart(columns=NUMBERED), cart(sample_time=0.2, input_delay=1)]),
    st.lists(st.tuples(st.integers(0, 200), st.integers(0, 12), JUNK), max_size=3),
)
def test_any_damage_gives_transitions_or_an_input_error(tmp_path_factory, form, problem, edits):
    data = SAME_AS_CLEAN[form]
    data = data if isinstance(data, bytes) else data.encode()
    for at, cut, junk in edits:
        data = data[:at] + junk + data[at + cut :]
    try:
        transitions = read(tmp_path_factory.getbasetemp(), data, problem)
    except InputError as error:
        assert "log.csv: " in str(error)
    else:
        assert len(transitions) and np.abs(steps(transitions)).max() <= capacity.MAX_MAGNITUDE
