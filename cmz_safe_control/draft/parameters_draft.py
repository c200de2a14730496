"""The text of the nodes' parameters for the robot that a bag came from."""

import json
import os

from ..diagnosis.problem_text import comment
from .choice import ARRAY_TYPE, TWIST_TYPES, Choice
from .contents import LogContents


def command_topic(choice: Choice, contents: LogContents) -> str:
    """Return the topic on which the robot listens."""
    topic = contents.topic_of(next(iter(choice.inputs.values())))
    return topic.name if topic else ""


def draft_parameters(choice: Choice, contents: LogContents, folder: str) -> str:
    """Return the file. Its paths are absolute, as the nodes may start in any folder."""
    topics = [contents.topic_of(channel) for channel in choice.states.values()]
    types = dict.fromkeys(f"{topic.name}:{topic.type}" for topic in topics if topic)
    commands, is_twist = _command_lines(choice, contents)
    lines = [
        "# The nodes' parameters, drafted from a bag.",
        "/**:",
        "  ros__parameters:",
        "    fields:",
        *(f"      - {_text(str(channel.source))}" for channel in choice.states.values()),
        f"    topic_types: [{', '.join(map(_text, types))}]",
        *commands,
        "",
        "/**/controller:",
        "  ros__parameters:",
        f"    certificate: {_text(os.path.abspath(os.path.join(folder, 'certificate.json')))}",
        f"    state_file: {_text(os.path.abspath(os.path.join(folder, 'controller_state.json')))}",
    ]
    if choice.odometry:
        lines += [
            "    # If the robot goes further than its bound: retreat widens the margin and goes on",
            "    # uncertified; fallback stops the robot until it is re-armed.",
            "    on_contradiction: retreat",
        ]
    else:
        lines += [
            "    # EDIT: the command that makes the system safe when nothing else is known.",
            f"    fallback_command: {[0.0] * len(choice.inputs)}",
            *(["    stop_unless_commanded: true"] if is_twist else []),
        ]
    return "".join(f"{line}\n" for line in lines)


def _command_lines(choice: Choice, contents: LogContents) -> tuple[list[str], bool]:
    sources = [str(channel.source) for channel in choice.inputs.values()]
    topic = contents.topics.get(command_topic(choice, contents))
    if topic and topic.type in TWIST_TYPES and all(s.startswith(f"{topic.name}:") for s in sources):
        fields = [source.partition(":")[2].removeprefix("twist.") for source in sources]
        lines = [
            f"    # As recorded on {_text(topic.name)}.",
            f"    command_type: {TWIST_TYPES[topic.type]}",
            f"    command_fields: [{', '.join(map(_text, fields))}]",
        ]
        return lines, True
    recorded = [str(channel.source) for channel in topic.channels] if topic else []
    warning = comment(
        "EDIT: the controller sends just the problem's inputs, in order, in a Float64MultiArray. "
        "The bag's commands had another form, so the robot needs a node that converts them.",
        "    ",
    )
    is_as_recorded = topic is not None and topic.type == ARRAY_TYPE and recorded == sources
    return [*([] if is_as_recorded else warning), "    command_type: float64_multi_array"], False


def _text(value: str) -> str:
    return json.dumps(value, ensure_ascii=not value.isprintable())
