"""A save that fails is logged, tried again, and never undoes a withdrawal."""

import fcntl
import resource
import threading
from contextlib import contextmanager

import pytest
from support.small_problems import cart

from cmz_safe_control.common.disk import DiskError, write_atomically
from cmz_safe_control.errors import InputError
from cmz_safe_control.learning.saved_state import ControllerMemory, StateFile
from cmz_safe_control.nodes.background_saver import BackgroundSaver


class Disk:
    def __init__(self):
        self.full, self.saved, self.logged = True, [], []
        self.written = threading.Event()

    def write(self, memory):
        if self.full:
            raise DiskError("no space")
        self.saved.append(memory)
        self.written.set()


def test_a_full_disk_does_not_stop_the_start_and_the_newest_record_is_tried_until_it_is_saved():
    disk = Disk()
    saver = BackgroundSaver(disk.write, "first", disk.logged.append)
    saver.save("newest")
    assert saver.error == "no space" and len(disk.logged) == 1
    disk.full = False
    assert disk.written.wait(60)
    saver.close()
    assert disk.saved == ["newest"] and not saver.error


@pytest.mark.parametrize("freed", [True, False])
def test_it_is_tried_at_shutdown(freed):
    disk = Disk()
    saver = BackgroundSaver(disk.write, "first", disk.logged.append)
    disk.full = not freed
    saver.close()
    assert disk.saved == ["first"] * freed and ("it ends" in disk.logged[-1]) != freed


def test_a_wrong_path_still_fails_at_the_start(tmp_path):
    with pytest.raises(InputError, match="folder that exists"):
        BackgroundSaver(lambda text: write_atomically(tmp_path / "no" / "file", text), "", print)


@contextmanager
def no_room():
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("ever_saved", [True, False])
def test_a_withdrawal_that_found_no_room_outlasts_a_restart(tmp_path, ever_saved):
    file = StateFile(tmp_path / "state.json", cart())
    if ever_saved:
        file.save_controller(ControllerMemory().started_with("text"))
    with pytest.raises(DiskError), no_room():
        file.save_controller(ControllerMemory(1, 0, "a push"))
    restarted = file.load_controller().started_with("text")
    assert restarted.epoch == 1 and "too full" in restarted.withdrawal
    file.save_controller(ControllerMemory(1, resting=True))
    assert file.load_controller() == ControllerMemory(1, resting=True)


def test_a_write_clears_away_what_a_killed_one_left_but_not_what_a_living_one_holds(tmp_path):
    dead, alive = (tmp_path / f".state.json.{digit * 8}.tmp" for digit in "01")
    dead.touch()
    with alive.open("w") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        write_atomically(tmp_path / "state.json", "new")
    assert not dead.exists() and alive.exists()
