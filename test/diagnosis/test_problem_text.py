import json

import pytest
import yaml

from cmz_safe_control.common.yaml_text import parse_yaml
from cmz_safe_control.diagnosis.problem_text import ProblemText, comment, flow
from cmz_safe_control.kinds.base.diagnosis import Edit

TEXT = """\
# The pump in hall 2.
sample_time: 0.1   # the PLC's cycle
states: [level]
inputs: [pump]
log:
  skip:
    - [1, 2]   # the lid was open
  message_files: [msg/Level.msg]

# From the data sheet.
state_limits: {lower: [-1], upper: [1]}
input_limits: {lower: [-1], upper: [1]}
disturbance: {estimate: {margin: 1.2}}
"""
EDITS = (
    Edit("sample_time", 0.5, "slower"),
    Edit("history", "auto", "a lag"),
    Edit("log.skip", [3.0, 4.5], "a spike in\nstate_limits: 0"),
)


@pytest.mark.parametrize(
    "text",
    [TEXT, TEXT.rstrip(), f"---\n{TEXT}...\n", json.dumps(parse_yaml(TEXT), indent=1)],
    ids=["plain", "no last newline", "with markers", "in braces"],
)
def test_edits_change_their_keys_and_nothing_else(text):
    before = ProblemText(text, "/plant/problem.yaml")
    after = before.edited(EDITS, "/elsewhere/suggested.yaml")
    log = {"message_files": ["../plant/msg/Level.msg"], "skip": [[1, 2], [3, 4.5]]}
    changed = {"sample_time": 0.5, "history": "auto", "log": log}
    assert parse_yaml(after.text) == parse_yaml(text) | changed
    assert after.text.count("# Suggested: ") == 3


def test_every_comment_of_the_user_stays():
    edited = ProblemText(TEXT, "p.yaml").edited(EDITS, "s.yaml").text
    assert "\n# From the data sheet.\nstate_limits" in edited
    assert all(part in edited for part in ("hall 2", "the PLC's cycle", "the lid was open"))


@pytest.mark.parametrize(
    "name", ["no", "1e3", "007", "a: b", "x # y", "[a]", "*a", "!!int", '"\\', "a\nb: 1", "θ\u2028"]
)
def test_a_name_stays_text(name):
    written = "\n".join([*comment(name), f"names: {flow([name])}"])
    assert parse_yaml(written) == yaml.safe_load(written) == {"names": [name]}
