import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import get_types_from_msg
from support.bag_messages import STORE, header, imu, message, odometry, twist
from support.small_problems import cart

from cmz_safe_control.errors import InputError
from cmz_safe_control.logs.log_file import load_log

COLUMNS = {
    "position": "odom:yaw",
    "velocity": "odom:twist.twist.linear.x",
    "force": "cmd_vel:angular.z",
}
YAWS = np.arange(20) * 0.5
SPEEDS, TURNS = np.random.default_rng(0).normal(size=(2, 20))
START = 1_700_000_000
STORAGES = pytest.mark.parametrize("storage", [StoragePlugin.MCAP, StoragePlugin.SQLITE3])


def write_bag(folder, events, storage=StoragePlugin.MCAP):
    with Writer(folder / "bag", version=8, storage_plugin=storage) as writer:
        connections = {}
        for seconds, topic, content in sorted(events, key=lambda event: event[0]):
            kind = content.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=STORE)
            receipt = START * 10**9 + round(seconds * 1e9)
            writer.write(connections[topic], receipt, STORE.serialize_cdr(content, kind))
    return folder / "bag"


def drive(stamps_from=START, pace=0.1, namespace=""):
    """A controller that answers each odometry message two milliseconds later."""
    for k in range(20):
        yield k * pace, f"{namespace}/odom", odometry(stamps_from + k / 10, YAWS[k], SPEEDS[k])
        yield k * pace + 0.002, f"{namespace}/cmd_vel", twist(turn=TURNS[k])


def assert_is_the_drive(transitions):
    assert np.allclose(transitions.states, np.c_[YAWS, SPEEDS][:-1], rtol=0, atol=1e-12)
    assert transitions.inputs[:, 0].tolist() == TURNS[:-1].tolist()


@STORAGES
def test_a_bag_gives_its_steps_with_angles_unwrapped(tmp_path, storage):
    bag = write_bag(tmp_path, drive(namespace="/robot"), storage)
    for path in (bag, *bag.iterdir()):
        assert_is_the_drive(load_log(path, cart(columns=COLUMNS)))


def test_a_bag_with_no_message_definitions_is_read(tmp_path):
    bag = write_bag(tmp_path, drive(), StoragePlugin.SQLITE3)
    with closing(sqlite3.connect(next(bag.glob("*.db3")))) as database, database:
        database.execute("UPDATE schema SET schema_version = 3")
        database.execute("DROP TABLE message_definitions")
    assert_is_the_drive(load_log(bag, cart(columns=COLUMNS)))


def test_unstamped_commands_follow_a_simulation_clock(tmp_path):
    bag = write_bag(tmp_path, drive(stamps_from=0, pace=0.013))
    transitions = load_log(bag, cart(columns=COLUMNS))
    assert_is_the_drive(transitions)
    assert "another clock" in transitions.notes[0]


def test_a_fast_topic_is_interpolated_and_its_gap_is_not_spanned(tmp_path):
    times = [t for t in np.arange(-0.005, 2, 0.007) if not 1.02 < t < 1.08]
    bag = write_bag(tmp_path, [*drive(), *((t, "/imu", imu(START + t, rate=t)) for t in times)])
    transitions = load_log(bag, cart(columns=COLUMNS | {"velocity": "imu:angular_velocity.z"}))
    assert np.allclose(transitions.states[:, 1], np.delete(np.arange(19), 10) / 10, atol=1e-5)


def test_the_controllers_steps_need_no_mapping_and_only_sound_ones_count(tmp_path):
    definition = (Path(__file__).parents[2] / "interfaces/msg/Step.msg").read_text()
    types = get_types_from_msg(definition, "cmz_safe_control_interfaces/msg/Step")
    STORE.register(types)
    ((_, fields),) = types.values()
    blank = {name: "" if "string" in str(kind) else 0 for name, kind in fields}

    def step(k):
        content = {
            "header": header(k / 10),
            "sequence": k + (k >= 7),
            "state": np.array([] if k == 9 else [k, 0.0]),
            "input": np.array([-1.0 * k]),
            "timely": k != 2,
            "follows": k != 5,
        }
        return k / 10, "/step", message("cmz_safe_control_interfaces/Step", **blank | content)

    transitions = load_log(write_bag(tmp_path, map(step, range(12))), cart())
    assert transitions.states[:, 0].tolist() == [0, 1, 3, 5, 7, 10]
    assert transitions.inputs[:, 0].tolist() == [0, -1, -3, -5, -7, -10]


@pytest.mark.parametrize(
    ("columns", "complaint"),
    [
        ({}, "where position is in a bag.*/a/odom .nav_msgs/msg/Odometry"),
        (COLUMNS, "odom:yaw is ambiguous; write one of /a/odom, /b/odom"),
        (COLUMNS | {"position": "/a/odon:yaw"}, "no topic /a/odon .did you mean '/a/odom'"),
        (dict.fromkeys(COLUMNS, "a/odom:speed"), "has no field 'speed'"),
    ],
)
def test_a_wrong_mapping_is_explained(tmp_path, columns, complaint):
    bag = write_bag(tmp_path, [*drive(namespace="/a"), *drive(namespace="/b")])
    with pytest.raises(InputError, match=f"bag: .*{complaint}"):
        load_log(bag, cart(columns=columns))


@STORAGES
def test_a_damaged_bag_gives_transitions_or_an_input_error(tmp_path, storage):
    bag = write_bag(tmp_path, drive(), storage)
    (file,) = (path for path in bag.iterdir() if path.suffix != ".yaml")
    data, random, refusals = file.read_bytes(), np.random.default_rng(0), 0
    for trial, at in enumerate(random.integers(len(data), size=12)):
        file.write_bytes(data[:at] + (random.bytes(8) + data[at + 8 :]) * (trial % 2))
        try:
            assert len(load_log(bag, cart(columns=COLUMNS)))
        except InputError as error:
            refusals += str(error).startswith(str(bag))
    assert refusals


def test_a_folder_that_is_no_bag_is_named(tmp_path):
    with pytest.raises(InputError, match=r"no metadata\.yaml"):
        load_log(tmp_path, cart())
