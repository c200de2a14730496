"""The text of the nodes' parameters for the robot that a bag came from."""

import json
import os
from collections.abc import Sequence

import numpy as np

from ..diagnosis.problem_text import comment
from ..logs.survey import Topic
from ..signals.fields import TRAJECTORY_FIELDS
from ..supervisor.settings import NOT_HELD
from .choice import ARRAY_TYPE, JOINT_TYPES, TWIST_TYPES, Choice
from .command_kinds import OTHER, POSITION, VELOCITY, CommandKind
from .contents import LAST_POINT, Joint, LogContents, joint_of
from .fence_draft import FenceDraft
from .problem_draft import Draft


def command_topic(choice: Choice, contents: LogContents) -> str:
    """Return the topic on which the robot listens."""
    topic = contents.topic_of(next(iter(choice.inputs.values())))
    return topic.name if topic else ""


def draft_parameters(
    choice: Choice, contents: LogContents, draft: Draft, folder: str, fence: FenceDraft | None
) -> str:
    """Return the file. Its paths are absolute, as the nodes may start in any folder."""
    topics = [contents.topic_of(channel) for channel in choice.states.values()]
    types = dict.fromkeys(f"{topic.name}:{topic.type}" for topic in topics if topic)
    lines = [
        "# The nodes' parameters, drafted from a bag.",
        "/**:",
        "  ros__parameters:",
        "    fields:",
        *(f"      - {_text(str(channel.source))}" for channel in choice.states.values()),
        f"    topic_types: [{', '.join(map(_text, types))}]",
        *_command_lines(choice, contents),
        "",
        "/**/controller:",
        "  ros__parameters:",
        f"    certificate: {_text(os.path.abspath(os.path.join(folder, 'certificate.json')))}",
        f"    state_file: {_text(os.path.abspath(os.path.join(folder, 'controller_state.json')))}",
    ]
    if fence is not None:
        topics_of = [_text(f"{laser.name}:{laser.topic}") for laser in fence.lasers]
        lines += [f"    base_frame: {_text(fence.base_frame)}"]
        lines += [f"    scan_topics: [{', '.join(topics_of)}]"] * bool(topics_of)
        if fence.nominal_type:
            lines += ["    # What Nav2 sends.", f"    nominal_type: {fence.nominal_type}"]
        lines += [
            "    # If the robot goes further than its bound: retreat widens the margin and goes on",
            "    # uncertified; fallback stops the robot until it is re-armed.",
            "    on_contradiction: retreat",
        ]
    else:
        lines += _fallback_lines(draft.kinds)
    lines += [
        "    # The share of a sample by which the states' spacing may be off, as in the bag.",
        f"    period_tolerance: {draft.timing.period_tolerance}",
    ]
    return "".join(f"{line}\n" for line in lines)


def notes_on_commands(choice: Choice, contents: LogContents, draft: Draft) -> list[str]:
    """Say what the commands were taken for, or ask."""
    kinds, notes = {kind.name for kind in draft.kinds}, []
    if "" in kinds:
        notes.append(
            "the log does not show what the commands are. Are they positions, velocities or "
            "something else? Run `cmz init` with `--commands position`, `velocity` or `other`, or "
            "set fallback_command. These files send nothing until the first nominal command"
        )
    elif not choice.odometry and OTHER not in kinds:
        told = {POSITION: "positions, which are held", VELOCITY: "velocities, which are zero"}
        what = ", and ".join(told[kind] for kind in sorted(kinds))
        notes.append(f"the commands are {what} while nothing is commanded")
    topic = contents.topics[command_topic(choice, contents)]
    extras = contents.varying(f"{topic.name}:{LAST_POINT}")
    if topic.leads and (
        len(extras) > len(choice.inputs) or contents.varying(f"{topic.name}:points[1]")
    ):
        notes.append(
            f"the trajectories on {topic.name} have several points or several values for a joint, "
            "and the guard sends one point with one value for each. The machine may follow that "
            "otherwise, so record commands of that form"
        )
    return notes


def _fallback_lines(kinds: Sequence[CommandKind]) -> list[str]:
    names, lines = {kind.name for kind in kinds}, []
    if POSITION in names:
        held = [kind.state if kind.name == POSITION else NOT_HELD for kind in kinds]
        lines += [
            "    # Positions: in silence and at any fault, the machine is held where it is.",
            f"    hold_states: [{', '.join(map(_text, held))}]",
        ]
        if any(offsets := [kind.offset * (kind.name == POSITION) for kind in kinds]):
            lines.append(f"    hold_offset: [{', '.join(f'{offset:f}' for offset in offsets)}]")
    if names & {"", OTHER}:
        lines += [
            "    # EDIT: the command that makes the system safe when nothing else is known.",
            f"    fallback_command: {[0.0] * len(kinds)}",
            "    # Nothing is sent before the first nominal command or set-point.",
            "    wait_for_command: true",
        ]
    elif VELOCITY in names:
        lines += [
            "    # Velocities: in silence and at any fault, zero is sent.",
            f"    fallback_command: {[0.0] * len(kinds)}",
            "    stop_unless_commanded: true",
        ]
    return lines


def _command_lines(choice: Choice, contents: LogContents) -> list[str]:
    sources = [str(channel.source) for channel in choice.inputs.values()]
    topic = contents.topics[command_topic(choice, contents)]
    is_one_topic = all(source.startswith(f"{topic.name}:") for source in sources)
    if topic.type in TWIST_TYPES and is_one_topic:
        fields = [source.partition(":")[2].removeprefix("twist.") for source in sources]
        return [
            f"    # As recorded on {_text(topic.name)}.",
            f"    command_type: {TWIST_TYPES[topic.type]}",
            f"    command_fields: [{', '.join(map(_text, fields))}]",
        ]
    joints = [joint for channel in choice.inputs.values() if (joint := joint_of(channel))]
    is_one_field = len(joints) == len(sources) and len({joint.field for joint in joints}) == 1
    if topic.type in JOINT_TYPES and is_one_topic and is_one_field:
        return _joint_lines(topic, joints)
    warning = comment(
        "EDIT: the controller sends just the problem's inputs, in order, in a Float64MultiArray. "
        "The bag's commands had another form, so the robot needs a node that converts them.",
        "    ",
    )
    is_as_recorded = topic.type == ARRAY_TYPE and [c.source for c in topic.channels] == sources
    return [*([] if is_as_recorded else warning), "    command_type: float64_multi_array"]


def _joint_lines(topic: Topic, joints: list[Joint]) -> list[str]:
    field, names = joints[0].field, [joint.name for joint in joints]
    interface = next(name for name, own in TRAJECTORY_FIELDS.items() if field in (name, own))
    recorded = {joint.name for channel in topic.channels if (joint := joint_of(channel))}
    lines = [
        f"    # As recorded on {_text(topic.name)}.",
        f"    command_type: {JOINT_TYPES[topic.type]}",
        f"    command_interface: {interface}",
        f"    command_joints: [{', '.join(map(_text, names))}]",
    ]
    if topic.leads:
        lines.append(f"    trajectory_time: {max(float(np.median(topic.leads)), 1e-3):.3f}")
    if others := sorted(recorded - set(names)):
        lines += comment(
            f"EDIT: the bag's commands also name {', '.join(others)}, which the guard neither "
            "takes nor sends. Record them moving too, or give them a controller of their own.",
            "    ",
        )
    return lines


def _text(value: str) -> str:
    return json.dumps(value, ensure_ascii=not value.isprintable())
