import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from support.small_problems import CART, cart, cart_file

from cmz_safe_control import capacity
from cmz_safe_control.errors import InputError
from cmz_safe_control.files.problem_file import load_problem, problem_from_dict, problem_to_dict

CASES = sorted((Path(__file__).parents[1] / "cases").glob("*/problem.yaml"))
CENTER = {"A": [[1, 0.1], [0, 1]], "B": [[0], [0.1]]}
GENERATORS = [[[0.1, 0, 0], [0, 0, 0]], [[0, 0.1, 0], [0, 0, 0]]]
CONSTRAINTS = {"matrix": [[1, 1]], "vector": [1]}
EVERY_KEY = {
    "input_limits": {"H": [[2], [-1]], "h": [1, 1 / 3]},
    "disturbance": {"generators": [[0.1], [0.2]], "center": [0.01, 0]},
    "prior": CENTER | {"generators": GENERATORS, "constraints": CONSTRAINTS, "B_radius": 0.01},
    "operating_point": {"state": [1, 0], "input": [0.1]},
    "estimation_error": {"bound": [1e-4, 1e-3]},
    "input_delay": 1,
    "columns": {"time": "stamp", "force": 3, "time_unit": "ms"},
}
TEXT = """\
sample_time: 5e-2
states: [y, on]
inputs: [no]
state_limits: {lower: [-1, -1.], upper: &top [+1, 1E0]}
disturbance: {bound: [1e-3, .005]}
columns: {y: "2", on: 2, no: off}
"""


def load_text(folder, text, encoding="utf-8"):
    path = folder / "problem.yaml"
    path.write_bytes(text.encode(encoding))
    return load_problem(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_words_stay_names_and_every_spelling_of_a_number_is_one(tmp_path, encoding):
    problem = load_text(tmp_path, TEXT, encoding)
    assert (problem.states, problem.inputs) == (("y", "on"), ("no",))
    assert problem.sample_time == 0.05
    assert problem.state_limits.h.tolist() == [1, 1, 1, 1]
    assert problem.disturbance.bounding_box()[1].tolist() == [0.001, 0.005]
    assert problem.columns == {"y": "2", "on": 2, "no": "off"}


def test_an_alias_repeats_its_anchor(tmp_path):
    problem = load_text(tmp_path, TEXT.replace("[1e-3, .005]", "*top"))
    assert problem.disturbance.bounding_box()[1].tolist() == [1, 1]


def test_writing_and_reading_keep_every_bit(tmp_path):
    learned = cart(disturbance={"estimate": {}}, operating_point={"input": "learn"})
    problems = [
        *map(load_problem, CASES),
        cart(**EVERY_KEY),
        cart(prior=CENTER | {"A_radius": 0, "B_radius": 0}, disturbance={"bound": [0, 1e-7]}),
        replace(learned, operating_input=np.array([0.3])),
    ]
    for problem in problems:
        for dump in (json.dumps, yaml.safe_dump):
            again = load_text(tmp_path, dump(problem_to_dict(problem)))
            assert again.same_machine(problem)
            assert again.columns == problem.columns


def test_radii_add_to_generators_and_constraints_bind_only_the_generators():
    lower, upper = cart(prior=EVERY_KEY["prior"] | {"A_radius": 0.02}).prior.bounding_box()
    assert np.allclose(upper, [[1.12, 0.22, 0.01], [0.02, 1.02, 0.11]], atol=1e-6)
    assert np.allclose(lower, [[0.98, 0.08, -0.01], [-0.02, 0.98, 0.09]], atol=1e-6)


def test_a_single_column_or_number_needs_no_brackets():
    radii = {"A_radius": 0, "B_radius": 0.1}
    short = cart(prior=CENTER | radii | {"B": [0, 0.1]}, input_limits={"lower": -1, "upper": 2})
    full = cart(prior=CENTER | radii, input_limits={"lower": [-1], "upper": [2]})
    assert short.same_machine(full)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"input_limit": {}}, "'input_limit' .did you mean 'input_limits'"),
        ({"disturbance": {"Bounds": [1, 1]}}, "'disturbance.Bounds' .did you mean 'bound'"),
        ({"columns": {"postion": "x"}}, "'columns.postion' .did you mean 'position'"),
        ({"columns": {"force": -1}}, "columns.force must be"),
        ({"columns": {"time_unit": "days"}}, "columns.time_unit must be one of"),
        ({"format": 2, "novelty": 1}, "format must be 1"),
        ({"sample_time": None}, "sample_time is missing"),
        ({"sample_time": 0}, "sample_time must be a positive"),
        ({"sample_time": "0,05"}, "sample_time .*no decimal comma"),
        ({"sample_time": True}, "sample_time must be a finite number"),
        ({"sample_time": float("nan")}, "sample_time must be a finite number"),
        ({"states": ["time", "v"]}, "states: the name 'time'"),
        ({"states": ["a", "A"]}, "a name of their own"),
        ({"states": list("abcdefghijklm")}, "states must be a list of 1 to 12"),
        ({"input_delay": 0.5}, "input_delay must be a whole number"),
        ({"input_limits": {"lower": [1], "upper": [-1]}}, "input_limits.lower .*force"),
        ({"input_limits": {"lower": [-1], "h": [1]}}, "input_limits must have exactly one"),
        ({"input_limits": {"lower": [-1e16], "upper": [1]}}, r"input_limits.lower\[0\] .*1e\+15"),
        ({"state_limits": {"H": [[1, 0], [1]], "h": [1, 1]}}, r"state_limits.H\[1\] must be"),
        ({"disturbance": {"bound": [1, -1]}}, "disturbance.bound must be zero or more"),
        ({"disturbance": {"bound": [1]}}, "disturbance.bound must be a list of 2"),
        ({"operating_point": {"input": "lern"}}, "operating_point.input .*learn"),
        ({"prior": CENTER}, "prior.A_radius is missing"),
        ({"prior": CENTER | {"generators": []}}, "prior.A_radius is missing"),
        ({"prior": CENTER | {"A_radius": 0.1}}, "prior.B_radius is missing"),
    ],
)
def test_an_error_names_the_file_and_the_key(tmp_path, changes, message):
    with pytest.raises(InputError, match=f"problem.yaml: .*{message}"):
        load_problem(cart_file(tmp_path, **changes))


def alias_bomb():
    levels = [f"k{i + 1}: &k{i + 1} [{', '.join([f'*k{i}'] * 9)}]" for i in range(9)]
    return "\n".join(["k0: &k0 [1, 1]", *levels])


BAD_TEXTS = {
    "line 7: the key 'states' appears twice": TEXT + "states: [a, b]",
    "bound.1. .*no decimal comma": TEXT.replace("[1e-3, .005]", "[0,001]"),
    "line 2 .*not tabs": "state_limits:\n\tlower: 1",
    "line 2 is not valid YAML": "states: [a, b\ninputs: [c]",
    "several YAML documents": TEXT + "---\n" + TEXT,
    "tag .*is not supported": "states: !!python/name:os.getcwd ''",
    "it is empty": "# nothing",
    "must be a mapping": "time,x\n0,1",
    "nesting exceeds the limit": "[" * 30,
    "nesting": "[" * 100_000,
    "expand to more than": alias_bomb(),
    "aliases exceed the limit": "[&a 1" + ", *a" * 101 + "]",
    "follows no finished anchor": "&a [*a]",
    "exceed the limit of 2 MiB": "#" * (capacity.MAX_PROBLEM_BYTES + 1),
}


@pytest.mark.parametrize("message", BAD_TEXTS)
def test_bad_yaml_is_refused_with_its_cause(tmp_path, message):
    with pytest.raises(InputError, match=message):
        load_text(tmp_path, BAD_TEXTS[message])


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.floats(-2, 2)
    | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=6,
)


@settings(max_examples=400, deadline=None, derandomize=True, database=None)
@given(st.lists(st.integers(0, 11), min_size=1, max_size=5), VALUES)
def test_any_value_at_any_key_gives_a_problem_or_an_input_error(route, value):
    node = document = json.loads(json.dumps(CART | EVERY_KEY))
    for turn in route:
        if not isinstance(node, dict | list):
            break
        keys = list(node) if isinstance(node, dict) else range(len(node))
        parent, key = node, keys[turn % len(keys)]
        node = parent[key]
    parent[key] = value
    try:
        problem = problem_from_dict(document, "source")
    except InputError as error:
        assert str(error).startswith("source: ")
    else:
        assert problem_from_dict(problem_to_dict(problem), "again").same_machine(problem)


@settings(max_examples=400, deadline=None, derandomize=True, database=None)
@given(
    st.integers(0, len(TEXT)),
    st.integers(0, 8),
    st.binary(max_size=8) | st.text("[]{}:,&*!|>'\"%\\-?#\n\t 1e.", max_size=8).map(str.encode),
)
def test_any_damage_to_a_file_gives_a_problem_or_an_input_error(tmp_path_factory, at, cut, junk):
    path = tmp_path_factory.getbasetemp() / "damaged.yaml"
    path.write_bytes(TEXT[:at].encode() + junk + TEXT[at + cut :].encode())
    try:
        assert load_problem(path).sample_time > 0
    except InputError as error:
        assert str(error).startswith(str(path))
