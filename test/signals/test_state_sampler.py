import math

import numpy as np
import pytest
from support.bag_messages import imu, joints, numbers, odometry
from support.small_problems import cart
from support.wheeled import Build, problem_for

from cmz_safe_control.errors import InputError
from cmz_safe_control.signals.state_sampler import StateSampler

ODOMETRY = ["odom:yaw", "odom:twist.twist.linear.x"]
TWO_TOPICS = ["odom:twist.twist.linear.x", "imu:angular_velocity.z"]


def feed(sampler, events):
    """Deliver (seconds, topic, message) in turn; return rows of seconds and the state."""
    samples = [sampler.receive(topic, message, round(at * 1e9)) for at, topic, message in events]
    return np.array([[s.stamp / 1e9, *s.values] for s in samples if s]).reshape(-1, 3)


def ramps(odometry_times, imu_times):
    events = [(t, "odom", odometry(t, forward=t)) for t in odometry_times]
    events += [(t, "imu", imu(t, rate=2 * t)) for t in imu_times]
    return sorted(events, key=lambda event: event[0])


def test_in_lockstep_each_message_gives_its_state_and_a_repeat_gives_it_again():
    events = [(k / 10, "sensor", numbers(k, -k)) for k in (0, 1, 1, 2)]
    states = feed(StateSampler(cart()), events)
    assert states.tolist() == [[0, 0, 0], [0.1, 1, -1], [0.1, 1, -1], [0.2, 2, -2]]


def test_a_jittery_sensor_at_the_sample_rate_passes_unchanged():
    times = 1 + np.arange(100) / 10 + np.random.default_rng(0).uniform(-0.002, 0.002, 100)
    states = feed(StateSampler(cart()), [(t, "sensor", numbers(k, 0)) for k, t in enumerate(times)])
    assert states[:, 1].tolist() == list(range(100))
    assert np.allclose(states[:, 0], times)


@pytest.mark.parametrize("rates", [(100, 100), (25, 200), (33, 47), (10, 130), (10, 10)])
def test_topics_at_any_rates_give_one_state_for_each_sample_true_at_its_stamp(rates):
    events = ramps(np.arange(1, 4, 1 / rates[0]), np.arange(1.043, 4, 1 / rates[1]))
    states = feed(StateSampler(cart(), TWO_TOPICS), events)[1:]
    assert len(states) >= 27
    assert np.allclose(np.diff(states[:, 0]), 0.1, atol=0.004)
    assert np.allclose(states[:, 1], states[:, 0], atol=0.002)
    assert np.allclose(states[:, 2], 2 * states[:, 0], atol=0.004)


def test_a_silent_topic_makes_no_state_until_it_returns():
    times = np.arange(100, 300) / 100
    sampler = StateSampler(cart(), TWO_TOPICS)
    before = feed(sampler, ramps(times[:100], times[:50]))
    assert before[-1, 0] < 1.5
    assert sampler.health(2 * 10**9).faults == ["imu:angular_velocity.z: no new reading"]
    after = feed(sampler, ramps(times[100:], times[100:]))
    assert np.allclose(after[:, 0], np.arange(20, 30) / 10)
    assert not sampler.health(3 * 10**9).faults


@pytest.mark.parametrize("bad", [(math.nan, 0), (math.inf, 0), (0,), (0, 0, 0)])
def test_a_bad_reading_makes_no_state(bad):
    sampler = StateSampler(cart())
    events = [(k / 10, "sensor", numbers(*data)) for k, data in enumerate([(1, 1), bad, (2, 2)])]
    assert feed(sampler, events).tolist() == [[0, 1, 1], [0.2, 2, 2]]
    assert sampler.health(0).counts["unusable_readings"]


def test_angles_start_near_the_operating_point_and_never_jump():
    angles = 3.5 + np.arange(40) * 0.4
    sampler = StateSampler(cart(operating_point={"state": [3, 0]}), ODOMETRY)
    events = [(k / 10, "odom", odometry(k / 10, yaw)) for k, yaw in enumerate(angles)]
    assert np.allclose(feed(sampler, events)[:, 1], angles)


def test_joints_may_come_from_separate_drivers_and_be_unwrapped():
    sampler = StateSampler(cart(), ["joints:position[cart]", "joints:unwrap(position[pole])"])
    messages = [joints(1, cart=3), joints(1, pole=3), joints(1.1, pole=-3), joints(1.1, cart=-3)]
    states = feed(sampler, [(2, "joints", message) for message in messages])
    assert np.allclose(states, [[1, 3, 3], [1.1, -3, math.tau - 3]])


@pytest.mark.parametrize(
    ("stamps", "published"),
    [
        ([5, 5.1, 1, 5.2, 5.15, 5.3], [5, 5.1, 5.2, 5.3]),
        ([5, 5.1, 1, 1.1, 1.2], [5, 5.1, 1.1, 1.2]),
        ([5, 900, 5.1, 5.2, 5.3], [5, 900, 5.2, 5.3]),
    ],
)
def test_a_stray_stamp_is_dropped_and_a_lasting_jump_is_followed(stamps, published):
    events = [(9, "odom", odometry(stamp)) for stamp in stamps]
    assert feed(StateSampler(cart(), ODOMETRY), events)[:, 0].tolist() == published


def test_after_the_clock_jumps_back_no_old_reading_is_used():
    sampler = StateSampler(cart(), TWO_TOPICS)
    feed(sampler, ramps([1, 1.1, 1.2], [1, 1.1, 1.2]))
    assert not len(feed(sampler, [(1.1, "odom", odometry(1.1, forward=7))]))
    assert feed(sampler, [(1.1, "imu", imu(1.1, rate=8))]).tolist() == [[1.1, 7, 8]]


def test_slow_sensors_and_unlike_clocks_are_reported():
    slow = StateSampler(cart(), TWO_TOPICS)
    feed(slow, ramps([1, 1.2], [1, 1.2]))
    assert "slower than sample_time" in slow.health(12 * 10**8).faults[0]
    apart = StateSampler(cart(), TWO_TOPICS)
    assert not len(feed(apart, [(1, "odom", odometry(1)), (1, "imu", imu(500))]))
    assert "one clock" in apart.health(10**9).faults[0]


def test_each_state_needs_a_field():
    with pytest.raises(InputError, match="position, velocity"):
        StateSampler(cart(), ["odom:yaw"])


def turret(event, reach=10.0):
    """Return the errors of the states of a wrapping joint, which meets `event` at 7 rad."""
    limits = {"lower": [-reach, -10], "upper": [reach, 10]}
    sampler = StateSampler(cart(state_limits=limits), ["j:unwrap(position[a])", "j:position[b]"])
    clock, angle, errors = 100.0, 0.0, []
    for sample in range(60):
        lead, step, turned = event if sample == 35 else (0, 0, 0)
        clock, angle = clock + 0.1 + step, angle + 0.2 + turned
        message = joints(clock + lead, a=math.remainder(angle, math.tau), b=0)
        if state := sampler.receive("j", message, round(clock * 1e9)):
            errors.append(state.values[0] - angle)
    return errors, sampler.health(round(clock * 1e9)).faults


@pytest.mark.parametrize(
    "event", [(1, 0, 0), (-1, 0, 0), (3600, 0, 0), (0, -0.3, 0), (0, -50, 0), (0, 0.5, 1)]
)
def test_whole_turns_survive_a_bad_stamp_a_clock_step_or_a_short_silence(event):
    errors, faults = turret(event)
    assert len(errors) > 55 and not faults and np.abs(errors).max() < 1e-9


@pytest.mark.parametrize("event", [(0, 3, 6), (0, -50, -7.2), (0, 0, 2.5)])
def test_turns_that_may_be_lost_end_the_states(event):
    errors, faults = turret(event)
    assert len(errors) == 35 and "whole turns are lost" in faults[0]
    assert len(turret(event, reach=3.0)[0]) > 55


def test_a_field_that_leaves_its_frame_gives_no_state_and_is_named():
    sampler, events = (
        StateSampler(cart(), ODOMETRY),
        [(t, "odom", odometry(t)) for t in (1, 1.1, 1.2)],
    )
    for (*_, message), frame in zip(events, ("odom", "/odom", "map"), strict=True):
        message.header.frame_id = frame
    assert len(feed(sampler, events)) == 2
    assert (
        "frame 'map', but its first reading was in 'odom'" in sampler.health(12 * 10**8).faults[0]
    )


@pytest.mark.parametrize(("frame", "states"), [("map", 3), ("odom", 0)])
def test_a_fences_yaw_must_be_in_the_frame_of_its_place(frame, states):
    fields = ["a:pose.pose.position.x", "a:pose.pose.position.y", "b:yaw"]
    fields += ["b:twist.twist.linear.x", "b:twist.twist.angular.z"]
    sampler, made = StateSampler(problem_for(Build(0.1)), fields), 0
    for seconds in (1, 1.1, 1.2):
        for topic, own in (("b", frame), ("a", "map")):
            message = odometry(seconds)
            message.header.frame_id = own
            made += bool(sampler.receive(topic, message, round(seconds * 1e9)))
    assert made == states and bool(sampler.health(12 * 10**8).faults) == (not states)
