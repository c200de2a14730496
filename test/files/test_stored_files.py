"""What users stored with a release opens whole. These files are never rewritten."""

import json
from pathlib import Path

import pytest

from cmz_safe_control import AdaptiveLearner, load_certificate, load_problem
from cmz_safe_control.files.certificate_file import certificate_from_json, certificate_to_json
from cmz_safe_control.learning.saved_state import StateFile

FOLDER = Path(__file__).parents[1] / "stored" / "format_1"


@pytest.mark.parametrize("name", ["certificate_paper.json", "certificate_every_key.json"])
def test_a_certificate_checks_and_loses_nothing(name):
    written = certificate_to_json(load_certificate(FOLDER / name))
    assert json.loads(written) == json.loads((FOLDER / name).read_text())


def test_both_nodes_resume():
    problem = load_problem(FOLDER / "problem.yaml")
    controller = StateFile(FOLDER / "controller_state.json", problem).load_controller()
    assert (controller.epoch, controller.revision) == (2, 7)
    assert certificate_from_json(controller.certificate).problem.same_machine(problem)
    learner = StateFile(FOLDER / "learner_state.json", problem).load_learner()
    assert (learner.epoch, learner.revision, learner.position) == (2, 7, (3, 41))
    assert (
        AdaptiveLearner.resume(learner.knowledge.snapshot, learner.knowledge.offline).samples == 5
    )
