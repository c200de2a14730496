import re
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import get_types_from_msg
from support.bag_messages import STORE, header, heading, imu, joints, message, odometry, pose, twist
from support.small_problems import cart

from cmz_safe_control.errors import InputError
from cmz_safe_control.logs.bag.records import zstd
from cmz_safe_control.logs.log_file import Logs, load_log, survey
from cmz_safe_control.signals.state_sampler import StateSampler

COLUMNS = {
    "position": "odom:yaw",
    "velocity": "odom:twist.twist.linear.x",
    "force": "cmd_vel:angular.z",
}
YAWS = np.arange(20) * 0.5
SPEEDS, TURNS = np.random.default_rng(0).normal(size=(2, 20))
START = 1_700_000_000
STORAGES = pytest.mark.parametrize("storage", [StoragePlugin.MCAP, StoragePlugin.SQLITE3])


def write_bag(folder, events, storage=StoragePlugin.MCAP, packing=None):
    writer = Writer(folder / "bag", version=8, storage_plugin=storage)
    if packing:
        writer.set_compression(packing, CompressionFormat.ZSTD)
    with writer:
        connections = {}
        for seconds, topic, content in sorted(events, key=lambda event: event[0]):
            kind = content.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=STORE)
            receipt = START * 10**9 + round(seconds * 1e9)
            writer.write(connections[topic], receipt, STORE.serialize_cdr(content, kind))
    return folder / "bag"


def drive(stamps_from=START, period=0.1, namespace=""):
    """A controller that answers each odometry message two milliseconds later."""
    for k in range(20):
        yield k * period, f"{namespace}/odom", odometry(stamps_from + k / 10, YAWS[k], SPEEDS[k])
        yield k * period + 0.002, f"{namespace}/cmd_vel", twist(turn=TURNS[k])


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
    bag = write_bag(tmp_path, drive(stamps_from=0, period=0.013))
    transitions = load_log(bag, cart(columns=COLUMNS))
    assert_is_the_drive(transitions)
    assert "another clock" in transitions.notes[0]


def test_commands_keep_their_place_within_a_sample_of_a_slow_simulation(tmp_path):
    states = [(k / 2, "/odom", odometry(k / 10, YAWS[k], SPEEDS[k])) for k in range(20)]
    commands = [(k / 4 + 1e-6, "/cmd_vel", twist(turn=k % 2)) for k in range(39)]
    transitions = load_log(write_bag(tmp_path, states + commands), cart(columns=COLUMNS))
    assert len(transitions) == 19 and np.allclose(transitions.inputs, 0.5, atol=1e-4)


def test_a_fast_topic_is_interpolated_and_its_gap_is_not_spanned(tmp_path):
    times = [t for t in np.arange(-0.005, 2, 0.007) if not 1.02 < t < 1.08]
    bag = write_bag(tmp_path, [*drive(), *((t, "/imu", imu(START + t, rate=t)) for t in times)])
    transitions = load_log(bag, cart(columns=COLUMNS | {"velocity": "imu:angular_velocity.z"}))
    assert np.allclose(transitions.states[:, 1], np.delete(np.arange(19), 10) / 10, atol=1e-5)


@pytest.mark.parametrize("columns", [{}, {"position": {"from": "odom:yaw", "scale": 2}}])
def test_the_controllers_steps_need_no_mapping_and_only_valid_ones_count(tmp_path, columns):
    definition = (Path(__file__).parents[3] / "interfaces/msg/Step.msg").read_text()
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

    transitions = load_log(write_bag(tmp_path, map(step, range(12))), cart(columns=columns))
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


def test_a_folder_named_like_a_ros_1_bag_and_a_lone_compressed_file_are_read(tmp_path):
    bag = write_bag(tmp_path, drive()).rename(tmp_path / "run.bag")
    packed = tmp_path / "run.mcap.zstd"
    packed.write_bytes(zstd().compress((bag / "bag.mcap").read_bytes()))
    for path in (bag, packed):
        assert_is_the_drive(load_log(path, cart(columns=COLUMNS)))


def edit(bag, *statements):
    with closing(sqlite3.connect(next(bag.glob("*.db3")))) as database, database:
        for statement in statements:
            database.execute(statement)


def test_a_broken_definition_spoils_only_its_own_topic(tmp_path):
    bag = write_bag(tmp_path, [*drive(), (0.5, "/imu", imu(START))], StoragePlugin.SQLITE3)
    edit(
        bag,
        "UPDATE message_definitions SET encoded_message_definition = 'bool a\n---\nbool b' "
        "WHERE topic_type LIKE '%Imu'",
    )
    assert_is_the_drive(load_log(bag, cart(columns=COLUMNS)))
    edit(bag, "UPDATE message_definitions SET encoding = 'unknown'")
    assert_is_the_drive(load_log(bag, cart(columns=COLUMNS)))


def test_an_mcap_file_whose_recorder_found_no_definitions_is_read(tmp_path):
    file = write_bag(tmp_path, drive()) / "bag.mcap"
    assert b"ros2msg" in file.read_bytes()
    file.write_bytes(file.read_bytes().replace(b"ros2msg", b"unknown"))
    assert_is_the_drive(load_log(file.parent, cart(columns=COLUMNS)))


@STORAGES
@pytest.mark.parametrize("mode", [CompressionMode.FILE, CompressionMode.MESSAGE])
def test_a_compressed_bag_is_read_with_or_without_its_metadata(tmp_path, storage, mode):
    bag = write_bag(tmp_path, drive(), storage, mode)
    for path in (bag, *bag.glob("bag*")):
        assert_is_the_drive(load_log(path, cart(columns=COLUMNS)))
    (bag / "metadata.yaml").unlink()
    assert_is_the_drive(load_log(bag, cart(columns=COLUMNS)))


def test_the_files_of_a_split_bag_make_one_run(tmp_path):
    events = list(drive())
    for number, part in ((9, events[:21]), (10, events[21:])):
        (tmp_path / str(number)).mkdir()
        (write_bag(tmp_path / str(number), part) / "bag.mcap").rename(tmp_path / f"a_{number}.mcap")
    assert_is_the_drive(load_log(tmp_path, cart(columns=COLUMNS)))
    (tmp_path / "b_0.mcap").touch()
    with pytest.raises(InputError, match="several bags"):
        load_log(tmp_path, cart(columns=COLUMNS))


def test_a_users_own_type_is_read_from_its_files(tmp_path):
    texts = {"Wheels": "float64 LIMIT=3\nPair pair # both\n", "Pair": "float64 a\nfloat64 b\n"}
    for name, text in texts.items():
        STORE.register(get_types_from_msg(text, f"own_msgs/msg/{name}"))
        (tmp_path / f"{name}.msg").write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    own = [
        (k / 10, "/own", message("own_msgs/Wheels", message("own_msgs/Pair", YAWS[k], SPEEDS[k])))
        for k in range(20)
    ]
    bag = write_bag(tmp_path, [*drive(), *own], StoragePlugin.SQLITE3)
    edit(bag, "UPDATE schema SET schema_version = 3", "DROP TABLE message_definitions")
    columns = COLUMNS | {"position": "own:pair.a", "velocity": "own:pair.b"}
    files = [str(tmp_path / f"{name}.msg") for name in texts]
    assert_is_the_drive(load_log(bag, cart(columns=columns, log={"message_files": files})))
    for given, lacking in enumerate(texts):
        with pytest.raises(InputError, match=f"/own has.*lacks.*message_files.*{lacking}.msg"):
            load_log(bag, cart(columns=columns, log={"message_files": files[:given]}))
    assert [topic.name for topic in survey(bag).topics if topic.fault] == ["/own"]


@pytest.mark.parametrize("log", [{}, {"clock": "receipt"}])
def test_stamps_ahead_of_the_recorder_are_another_clock(tmp_path, log):
    logs = Logs(write_bag(tmp_path, drive(stamps_from=START + 0.2)))
    transitions, (facts,) = logs.read(cart(columns=COLUMNS, log=log))
    assert_is_the_drive(transitions)
    assert facts.stamp_lead == pytest.approx(0.2, abs=1e-6)
    assert np.allclose(transitions.times, np.arange(1, 20) / 10, atol=1e-6)
    trusted = logs.load(cart(columns=COLUMNS, log={"clock": "stamp"}))
    assert trusted.inputs[:, 0].tolist() == TURNS[2:].tolist()


@pytest.mark.parametrize("unset", [range(5), [9], range(20)])
def test_a_message_whose_stamp_was_never_set_keeps_its_place(tmp_path, unset):
    events = list(drive(stamps_from=START - 0.01))
    for k in unset:
        events[2 * k][2].header = header(0)
    assert_is_the_drive(load_log(write_bag(tmp_path, events), cart(columns=COLUMNS)))


@pytest.mark.parametrize(("hold", "lost"), [(False, 6), (0.3, 3), (True, 0)])
def test_silent_commands_count_only_as_long_as_the_problem_says(tmp_path, hold, lost):
    events = [e for e in drive() if e[1] == "/odom" or not 0.55 < e[0] < 1.05]
    problem = cart(columns=COLUMNS, log={"commands_hold": hold})
    transitions = load_log(write_bag(tmp_path, events), problem)
    expected = np.r_[TURNS[:5], [TURNS[5]] * (6 - lost), TURNS[11:-1]]
    assert transitions.inputs[:, 0].tolist() == expected.tolist()
    told = rf"{lost} of 19 steps \(\d+ %\).*/cmd_vel.*commands_hold"
    assert bool(re.search(told, transitions.notes[0])) == bool(lost)
    assert transitions.origin(1).endswith("bag /odom message 3")


def stamped_pose(kind, seconds, yaw):
    place, where = pose(heading(yaw)), header(seconds)
    where.frame_id = "map"
    if kind == "PoseWithCovarianceStamped":
        place = message("geometry_msgs/PoseWithCovariance", place, np.zeros(36))
    return message(f"geometry_msgs/{kind}", where, place)


@pytest.mark.parametrize(
    ("kind", "path"), [("PoseStamped", "pose"), ("PoseWithCovarianceStamped", "pose.pose")]
)
def test_a_pose_gives_its_frame_and_every_turn_both_offline_and_live(tmp_path, kind, path):
    times = np.arange(0, 2, 0.03)
    poses = [(t, "/pose", stamped_pose(kind, START + t, 20 * t)) for t in times]
    fields = {"position": f"pose:{path}.position.y", "velocity": "pose:yaw"}
    problem = cart(columns=COLUMNS | fields)
    bag = write_bag(tmp_path, [*drive(), *poses])
    transitions = load_log(bag, problem)
    assert transitions.frames == ("map",)
    assert np.allclose(transitions.next_states[:, 1], 20 * transitions.times, atol=1e-4)
    sampler = StateSampler(problem, list(fields.values()))
    samples = [sampler.receive("pose", content, round(t * 1e9)) for t, _, content in poses]
    stamp, values = [sample for sample in samples if sample][-1]
    assert values == pytest.approx([2, 20 * (stamp / 1e9 - START)], abs=1e-4) and values[1] > 36
    assert sampler.frame_id == "map"


def test_a_survey_lists_topics_rates_and_fields(tmp_path):
    arms = [(k / 20, "/joints", joints(START + k / 20, **{"ab"[k % 2]: k})) for k in range(40)]
    found = survey(write_bag(tmp_path, [*drive(), *arms]))
    assert [(t.name, t.count, round(t.channels[0].period, 6)) for t in found.topics] == [
        ("/cmd_vel", 20, 0.1),
        ("/joints", 40, 0.1),  # Each joint is in every other message.
        ("/odom", 20, 0.1),
    ]
    channels = {channel.source: channel for channel in found.channels}
    assert np.allclose(channels["/odom:yaw"].values, YAWS)
    assert channels["/joints:position[b]"].values.tolist() == list(range(1, 40, 2))
    assert not any("covariance" in source for source in channels)
