"""A damaged or irregular bag gives all that is whole, and names the file and the loss."""

import shutil
import sqlite3
import struct
import zlib
from contextlib import closing

import lz4.frame
import numpy as np
import pytest
from rosbags.rosbag2 import StoragePlugin, Writer
from support.bag_messages import STORE, header, joints, message, odometry, twist
from support.small_problems import cart
from support.wheeled import Build, problem_for

from cmz_safe_control import InputError, load_log
from cmz_safe_control.logs.bag.records import zstd
from cmz_safe_control.logs.log_file import survey

COUNT, START = 600, 1_700_000_000
SPEEDS, TURNS = np.random.default_rng(0).normal(size=(2, COUNT))
COLUMNS = {
    "position": "odom:yaw",
    "velocity": "odom:twist.twist.linear.x",
    "force": "cmd:angular.z",
}
PROBLEM = cart(columns=COLUMNS)
MAGIC = b"\x89MCAP0\r\n"
PACKINGS = {"": bytes, "zstd": zstd().compress, "lz4": lz4.frame.compress}


def drive():
    """Return each message's topic, times of logging and of publishing, and content."""
    rows = []
    for k in range(COUNT):
        now = START + k / 10
        rows.append(["/odom", now + 0.002, now + 0.001, odometry(now, 0.001 * k, SPEEDS[k])])
        rows.append(["/cmd", now + 0.004, now + 0.003, twist(turn=TURNS[k])])
    return rows


def text(value):
    return struct.pack("<I", len(value.encode())) + value.encode()


def record(kind, body):
    return struct.pack("<BQ", kind, len(body)) + body


def mcap(rows, packing=None):
    """Return a file with no summary; with a `packing`, in chunks of 200 records."""
    records, ids = [], {}
    for topic, logged, published, content in rows:
        if topic not in ids:
            key, kind = ids.setdefault(topic, len(ids) + 1), content.__msgtype__
            records.append(record(3, struct.pack("<H", key) + text(kind) + text("") + text("")))
            records.append(
                record(4, struct.pack("<HH", key, key) + text(topic) + text("cdr") + bytes(4))
            )
        head = struct.pack("<HIQQ", ids[topic], 0, round(logged * 1e9), round(published * 1e9))
        records.append(record(5, head + bytes(STORE.serialize_cdr(content, content.__msgtype__))))
    if packing is not None:
        chunks = [b"".join(records[at : at + 200]) for at in range(0, len(records), 200)]
        records = []
        for chunk in chunks:
            packed = PACKINGS[packing](chunk)
            head = struct.pack("<QQQI", 0, 0, len(chunk), zlib.crc32(chunk)) + text(packing)
            records.append(record(6, head + struct.pack("<Q", len(packed)) + packed))
    ending = record(15, bytes(4)) + record(2, bytes(20)) + MAGIC
    return MAGIC + record(1, text("ros2") + text("")) + b"".join(records) + ending


def written(folder, storage):
    with Writer(folder / "bag", version=8, storage_plugin=storage) as writer:
        connections = {}
        for topic, logged, _, content in drive():
            kind = content.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=STORE)
            writer.write(
                connections[topic], round(logged * 1e9), STORE.serialize_cdr(content, kind)
            )
    return next(path for path in (folder / "bag").iterdir() if path.suffix != ".yaml")


def true_steps(path, *words):
    """Return the number of steps, each of which must be one of the drive's."""
    log = load_log(path, PROBLEM)
    samples = np.round(log.states[:, 0] / 0.001).astype(int)
    assert log.states[:, 1].tolist() == SPEEDS[samples].tolist()
    assert log.next_states[:, 1].tolist() == SPEEDS[samples + 1].tolist()
    assert log.inputs[:, 0] == pytest.approx(TURNS[samples])
    assert any(all(word in note for word in words) for note in log.notes) or not words
    return len(log)


def saved(folder, content, name="drive_0.mcap"):
    (folder / name).write_bytes(content)
    return folder


@pytest.mark.parametrize("packing", [None, *PACKINGS])
@pytest.mark.parametrize("share", [0.55, 0.9])
@pytest.mark.parametrize("zeros", [0, 4096])
def test_a_file_that_was_cut_short_gives_its_whole_messages(tmp_path, packing, share, zeros):
    content = mcap(drive(), packing)
    assert true_steps(saved(tmp_path, content)) == COUNT - 1
    saved(tmp_path, content[: int(share * len(content))] + bytes(zeros))
    least = share * COUNT - (110 if packing else 6)
    assert true_steps(tmp_path, "drive_0.mcap", "cut short") > least
    assert "cut short" in survey(tmp_path).notes[-1]


@pytest.mark.parametrize("packing", PACKINGS)
def test_a_damaged_chunk_costs_only_its_own_messages(tmp_path, packing):
    content = bytearray(mcap(drive(), packing))
    content[len(content) * 6 // 10] ^= 0xFF
    assert true_steps(saved(tmp_path, content), "drive_0.mcap", "damaged") >= COUNT - 103


@pytest.mark.parametrize("storage", [StoragePlugin.MCAP, StoragePlugin.SQLITE3])
def test_a_recorders_own_file_can_be_cut_anywhere(tmp_path, storage):
    file = written(tmp_path, storage)
    content = file.read_bytes()
    for share in (0.3, 0.7):
        file.write_bytes(content[: int(share * len(content))])
        assert true_steps(file.parent, file.name, "cut short") > 0.8 * share * COUNT


def test_a_damaged_page_in_sqlite_costs_only_its_own_messages(tmp_path):
    file = written(tmp_path, StoragePlugin.SQLITE3)
    content = bytearray(file.read_bytes())
    content[60 * 4096 : 61 * 4096] = bytes(4096)
    file.write_bytes(content)
    assert COUNT - 20 < true_steps(file.parent, file.name, "damaged") < COUNT - 1


def test_the_write_ahead_log_of_a_killed_recorder_is_read_and_left_alone(tmp_path):
    file, killed = written(tmp_path, StoragePlugin.SQLITE3), tmp_path / "killed"
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        rows = database.execute("SELECT * FROM messages WHERE id > 600").fetchall()
        database.execute("DELETE FROM messages WHERE id > 600")
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = OFF")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
        shutil.copytree(file.parent, killed)
    before = {path: path.read_bytes() for path in killed.iterdir()}
    assert true_steps(killed, "-wal") == COUNT - 1
    assert {path: path.read_bytes() for path in killed.iterdir()} == before


def test_an_empty_last_file_and_a_cut_archive_are_named(tmp_path):
    saved(saved(tmp_path, mcap(drive())), b"", "drive_1.mcap")
    assert true_steps(tmp_path, "drive_1.mcap", "none of it") == COUNT - 1
    packed = zstd().compress(mcap(drive()))
    saved(tmp_path, packed[: len(packed) * 9 // 10], "other.mcap.zstd")
    assert true_steps(tmp_path / "other.mcap.zstd", "archive is cut short") > COUNT / 2


def test_bursts_are_timed_by_their_publishing(tmp_path):
    rows = drive()
    for row in rows:
        since = row[2] - START
        row[1] = START + (since // 0.5 + 1) * 0.5 + since % 0.5 / 1000
    assert true_steps(saved(tmp_path, mcap(rows)), "bursts", "publishing") == COUNT - 1


def test_messages_that_overtook_one_another_are_sorted(tmp_path):
    rows = drive()
    for row in rows[20:-20:14]:
        row[1] += 0.15
    shuffled = rows[600:] + rows[:600]
    assert true_steps(saved(tmp_path, mcap(shuffled)), "out of order") == COUNT - 1


@pytest.mark.parametrize("seconds", [3600, -3600, 0.43, -0.43])
@pytest.mark.parametrize("sample", [0, 300, COUNT - 1])
def test_one_bad_stamp_costs_at_most_two_steps(tmp_path, seconds, sample):
    rows = drive()
    rows[2 * sample][3].header.stamp = header(START + sample / 10 + seconds).stamp
    assert true_steps(saved(tmp_path, mcap(rows))) >= COUNT - 3


def test_a_ruined_bag_is_not_sent_to_ros2_bag_info_which_reads_only_its_metadata(tmp_path):
    with pytest.raises(InputError, match=r"none of it can be read.*copy it from the robot again"):
        load_log(saved(tmp_path, bytes(1000)), PROBLEM)


def test_a_state_that_changes_its_frame_is_refused(tmp_path):
    rows = drive()
    for number, row in enumerate(rows[::2]):
        row[3].header.frame_id = "odom" if number < 100 else "map"
    with pytest.raises(InputError, match="from the frame 'odom' to 'map' at message 101"):
        load_log(saved(tmp_path, mcap(rows)), PROBLEM)


def test_a_pose_from_two_frames_is_refused_with_both_names(tmp_path):
    rows = drive()
    for _, logged, published, content in rows[::2]:
        content.header.frame_id = "odom"
        in_map = message("std_msgs/Header", content.header.stamp, "map")
        rows.append(
            [
                "/pose",
                logged,
                published,
                message("geometry_msgs/PoseStamped", in_map, content.pose.pose),
            ]
        )
    columns = {"x": "pose:pose.position.x", "y": "pose:pose.position.y", "yaw": "odom:yaw"}
    columns |= {"speed": "odom:twist.twist.linear.x", "turn_rate": "odom:twist.twist.angular.z"}
    columns |= {"drive": "cmd:linear.x", "steer": "cmd:angular.z"}
    with pytest.raises(InputError, match=r"odom:yaw is in the frame 'odom', but pose.* in 'map'"):
        load_log(saved(tmp_path, mcap(rows)), problem_for(Build(0.1), columns=columns))


def test_a_velocity_that_is_never_measured_is_named_and_its_remedy_works(tmp_path):
    rows = [
        row if row[0] == "/cmd" else ["/j", *row[1:3], joints(row[2], arm=row[2] - START)]
        for row in drive()
    ]
    columns = COLUMNS | {"position": "j:position[arm]", "velocity": "j:velocity[arm]"}
    with pytest.raises(InputError, match=r'NaN.*rate_of: "j:position\[arm\]"'):
        load_log(saved(tmp_path, mcap(rows)), cart(columns=columns))
    log = load_log(tmp_path, cart(columns=columns | {"velocity": {"rate_of": "j:position[arm]"}}))
    assert log.states[:, 1] == pytest.approx(1, abs=1e-4)


def test_zeros_in_place_of_a_messages_end_are_not_read_as_its_numbers(tmp_path):
    content = mcap(drive()[:-1])
    speed = content.rindex(struct.pack("<d", SPEEDS[-1]))
    assert true_steps(saved(tmp_path, content[:speed] + bytes(4096)), "cut short") == COUNT - 2
