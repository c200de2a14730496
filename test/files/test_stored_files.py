"""What users stored with a release opens whole. These files are never rewritten."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import lagging, wheeled

from cmz_safe_control import AdaptiveLearner, Guard, load_certificate, load_log, load_problem
from cmz_safe_control.cli.main import main
from cmz_safe_control.files.certificate_file import certificate_from_json, certificate_to_json
from cmz_safe_control.learning.saved_state import StateFile
from cmz_safe_control.model.log_settings import Column

FOLDER = Path(__file__).parents[1] / "stored" / "format_1"
FORMAT_2 = FOLDER.with_name("format_2")
each_kind = pytest.mark.parametrize(
    "folder",
    [FORMAT_2 / name for name in ("stated_tube", "estimated_tube", "fence")],
    ids=lambda folder: folder.name,
)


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


@each_kind
def test_a_format_2_certificate_loses_nothing_and_verifies_with_its_log_and_problem(folder):
    path = folder / "certificate.json"
    stored = json.loads(path.read_text())
    assert stored["format"] == 2 and stored["kind"] in folder.name
    assert json.loads(certificate_to_json(load_certificate(path))) == stored
    given = [path, folder / "log.csv", "--problem", folder / "problem.yaml"]
    assert main(["verify", *map(str, given)]) == 0


@each_kind
def test_both_nodes_resume_a_format_2_certificate_with_the_kept_steps(folder):
    problem, stored = load_problem(folder / "problem.yaml"), folder / "certificate.json"
    controller = StateFile(folder / "controller_state.json", problem).load_controller()
    assert (controller.epoch, controller.revision) == (2, 7)
    assert controller.certificate == stored.read_text()
    learner = StateFile(folder / "learner_state.json", problem).load_learner()
    assert (learner.epoch, learner.revision, learner.position) == (2, 7, (3, 41))
    snapshot, kept = learner.knowledge.snapshot, learner.knowledge.offline
    steps = load_log(folder / "log.csv", problem)
    assert AdaptiveLearner.resume(snapshot, kept).samples == len(steps)
    if snapshot.estimated:
        assert kept.next_states == pytest.approx(steps.next_states)
        assert kept.follows().tolist() == steps.follows().tolist()


@pytest.mark.parametrize("name", ["stated_tube", "estimated_tube"])
def test_a_stored_tube_still_guards_its_machine(name):
    guard, tank = Guard(load_certificate(FORMAT_2 / name / "certificate.json")), lagging.Tank(1)
    for _ in range(80):
        answer = guard.step(tank.level, [1.0])
        tank.step(answer.command)
    assert answer.certified and 0.8 < max(level[0] for level, _ in tank.past) <= 1


def test_a_stored_fence_still_guards_its_robot():
    guard = Guard(load_certificate(FORMAT_2 / "fence" / "certificate.json"))
    base, ahead = wheeled.Base(wheeled.Build(sample_time=0.1)), iter(np.tile([0.8, 0], (100, 1)))
    answers, _, gaps = wheeled.drive(base, guard, ahead, 100)
    assert answers[-1].certified and 0 < gaps.min() < 0.2


def test_a_problem_with_the_keys_for_a_bag_keeps_their_meaning():
    problem = load_problem(FORMAT_2 / "problem_for_a_bag.yaml")
    log = problem.log
    assert problem.history == 3
    assert (log.clock, log.commands_hold, log.commands_late) == ("receipt", 0.5, 0.02)
    assert [Path(name).read_text() for name in log.message_files] == ["int64 ticks\n"]
    assert Column.of("speed", problem.columns) == Column("drive_state:ticks", 0.002, is_rate=True)


def test_a_format_3_fence_and_a_resting_controller_lose_nothing():
    folder = FOLDER.with_name("format_3")
    certificate, text = load_certificate(folder / "fence.json"), (folder / "fence.json").read_text()
    assert json.loads(certificate_to_json(certificate)) == json.loads(text)
    assert certificate.tail.travel > 0.1 and certificate.stopping.saturation[0] < 1
    controller = StateFile(folder / "controller_state.json", certificate.problem).load_controller()
    assert controller.resting and controller.certificate == text


@pytest.mark.parametrize("name", ["holonomic_fence", "car_fence", "ramp_tube", "equations"])
def test_a_certificate_with_sensors_a_ramp_or_equations_loses_nothing(name):
    path = FOLDER.with_name("format_3") / f"{name}.json"
    stored = json.loads(path.read_text())
    assert stored["format"] == 3
    assert json.loads(certificate_to_json(load_certificate(path))) == stored


@pytest.mark.parametrize("name", ["zones", "stated_terms", "estimated_terms"])
def test_a_tube_with_zones_or_terms_loses_nothing_verifies_and_resumes(name):
    folder = FOLDER.with_name("format_3") / name
    path, problem = folder / "certificate.json", load_problem(folder / "problem.yaml")
    assert json.loads(certificate_to_json(load_certificate(path))) == json.loads(path.read_text())
    assert (
        main(
            ["verify", *map(str, [path, folder / "log.csv", "--problem", folder / "problem.yaml"])]
        )
        == 0
    )
    knowledge = StateFile(folder / "learner_state.json", problem).load_learner().knowledge
    resumed = AdaptiveLearner.resume(knowledge.snapshot, knowledge.offline)
    assert resumed.samples == len(load_log(folder / "log.csv", problem))
