import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from support import rig

from cmz_safe_control.errors import InputError
from cmz_safe_control.learning.jobs import Knowledge
from cmz_safe_control.learning.learner_state import LearnerMemory
from cmz_safe_control.learning.saved_state import ControllerMemory, StateFile, problem_digest
from cmz_safe_control.model.transitions import Transitions

RECORD = ControllerMemory(3, 17, "step 9", "", "digest")


@pytest.fixture
def file(tmp_path):
    return StateFile(tmp_path / "saved.json", rig.problem())


def test_a_missing_file_is_a_fresh_start(file):
    assert file.load_controller() == ControllerMemory() and file.load_learner().knowledge is None


def test_the_controllers_record_comes_back(file):
    file.save_controller(RECORD)
    assert file.load_controller() == RECORD


def test_the_learners_record_comes_back(file):
    known = Knowledge(rig.certificate(), rig.transitions(), 0.95)
    file.save_learner(LearnerMemory(2, 2**62, "", known, (7, 99)))
    back = file.load_learner()
    assert (back.epoch, back.revision, back.position) == (2, 2**62, (7, 99))
    assert back.knowledge.snapshot.gain.tolist() == known.snapshot.gain.tolist()
    assert back.knowledge.offline.next_states.tolist() == known.offline.next_states.tolist()
    assert back.knowledge.contraction == 0.95


def test_the_kept_steps_come_back_with_their_runs_and_their_reading_errors(file):
    still = Transitions.from_run(np.zeros((7, 2)), np.zeros((7, 1)))[np.array([0, 1, 3, 4, 5])]
    still = replace(still, errors=np.full((5, 5), 1e-3))
    file.save_learner(LearnerMemory(knowledge=Knowledge(rig.certificate(), still, None)))
    back = file.load_learner().knowledge.offline
    assert back.follows().tolist() == [False, True, False, True, True]
    assert back.errors.tolist() == still.errors.tolist()


@pytest.mark.parametrize(
    ("spoil", "why"),
    [
        (lambda text: "", "corrupt"),
        (lambda text: text[:-9], "corrupt"),
        (lambda text: "[1]", "corrupt"),
        (lambda text: "[" * 100_000, "corrupt"),
        (lambda text: text.replace("step 9", ""), "digest"),
        (lambda text: json.dumps({**json.loads(text), "format": 2}), "format 2"),
        (lambda text: text.replace("controller", "learner"), "of its own"),
    ],
)
def test_a_spoilt_file_is_refused_by_name_and_left_on_disk(file, tmp_path, spoil, why):
    file.save_controller(RECORD)
    path = tmp_path / "saved.json"
    path.write_text(spoilt := spoil(path.read_text()))
    with pytest.raises(InputError, match=f"saved.json.*{why}"):
        file.load_controller()
    assert path.read_text() == spoilt


def test_state_from_another_problem_is_refused(file):
    file.save_controller(RECORD)
    with pytest.raises(InputError, match=r"saved\.json.*another problem"):
        StateFile(file.path, rig.problem(sample_time=0.2)).load_controller()


def test_the_layout_of_logs_does_not_make_another_problem():
    assert problem_digest(rig.problem(columns={"time": "t"})) == problem_digest(rig.problem())


def test_a_saved_certificate_is_checked_again(file):
    false = replace(rig.certificate(), contraction=0.1)
    file.save_learner(LearnerMemory(knowledge=Knowledge(false, None, None)))
    with pytest.raises(InputError, match=r"saved\.json"):
        file.load_learner()


def test_only_a_new_certificate_file_undoes_a_withdrawal():
    withdrawn = replace(ControllerMemory().started_with("a"), certificate="", withdrawal="fault")
    assert withdrawn.started_with("a") is withdrawn
    renewed = withdrawn.started_with("b")
    assert (renewed.certificate, renewed.withdrawal) == ("b", "")


KILLED_WHILE_WRITING = """
import os, signal, sys
from cmz_safe_control.files.problem_file import load_problem
from cmz_safe_control.learning.saved_state import ControllerMemory, StateFile
os.fsync = lambda descriptor: os.kill(os.getpid(), signal.SIGKILL)
StateFile(sys.argv[1], load_problem(sys.argv[2])).save_controller(ControllerMemory(epoch=4))
"""


def test_kill_9_during_a_write_loses_no_earlier_state(file, tmp_path):
    file.save_controller(RECORD)
    command = [sys.executable, "-c", KILLED_WHILE_WRITING, file.path, rig.problem_file(tmp_path)]
    assert subprocess.run(command, check=False).returncode == -9
    assert file.load_controller() == RECORD
