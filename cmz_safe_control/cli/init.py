"""Write a first problem file from logs, and for a bag the nodes' parameters too."""

import argparse
import os
import shlex
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from ..progress import report
from .learn import print_notes

if TYPE_CHECKING:
    from ..draft.fence_draft import Nav2Options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("logs", metavar="LOG", nargs="+", help="a CSV file or a ROS 2 bag")
    parser.add_argument("-o", "--output", metavar="FOLDER", required=True, help="where to write")
    signals = "headers (else numbers from 0) or TOPIC:FIELD, between commas; NAME=SIGNAL renames"
    parser.add_argument("--states", metavar="A,B", help=f"what must stay in limits: {signals}")
    parser.add_argument("--inputs", metavar="C", help="the commands, likewise")
    parser.add_argument(
        "--state-topic", metavar="TOPIC", help="which of a bag's odometry or joint states to use"
    )
    parser.add_argument("--command-topic", metavar="TOPIC", help="where a bag's robot listened")
    parser.add_argument(
        "--commands",
        choices=("position", "velocity", "other"),
        help="what the commands are, where the log does not show it",
    )
    parser.add_argument("--urdf", metavar="FILE", help="take the joints' limits from this URDF")
    parser.add_argument(
        "--nav2-params", metavar="FILE", help="take a wheeled robot's footprint and frames from it"
    )
    parser.add_argument("--map", metavar="FILE", help="the YAML file of a Nav2 map")
    parser.add_argument(
        "--mask", metavar="FILE", action="append", default=[], help="that of a keep-out mask"
    )
    parser.add_argument(
        "--car",
        metavar="WHEELBASE",
        type=float,
        help="the robot steers like a car, with so many metres between its axles",
    )
    parser.add_argument(
        "--fence", action="store_true", help="write a fence even if the bag is not enough for one"
    )
    parser.add_argument(
        "--sample-time",
        metavar="SECONDS",
        type=float,
        help="in place of the log's own rate; for a log with no times, the rows' spacing",
    )
    parser.add_argument(
        "--message-file",
        metavar="FILE",
        action="append",
        default=[],
        help="the .msg file of a type that the bag does not define; repeat it for more",
    )


def run(arguments: argparse.Namespace) -> int:
    from ..draft.choice import choose
    from ..draft.contents import LogContents
    from ..draft.fence_draft import FenceDraft
    from ..draft.parameters_draft import command_topic, draft_parameters, notes_on_commands
    from ..draft.problem_draft import Options, draft_problem, speeds_only, why_no_fence
    from ..draft.urdf import Urdf
    from ..logs.log_file import Logs, survey
    from ..model.fence import CAR

    folder = arguments.output
    if arguments.sample_time is not None and not 0 < arguments.sample_time < float("inf"):
        raise InputError("--sample-time must be a positive number of seconds")
    urdf = Urdf(arguments.urdf) if arguments.urdf else None
    nav2 = _nav2_options(arguments)
    contents = LogContents.of([survey(path, arguments.message_file) for path in arguments.logs])
    flags = arguments.states, arguments.inputs, arguments.state_topic, arguments.command_topic
    choice = choose(contents, *(flag or "" for flag in flags))
    if arguments.car and choice.odometry:
        if len(choice.inputs) > 2:
            raise InputError("--car: the log's Twists also drive sideways, which a car cannot")
        forward, turn = choice.inputs.values()
        choice = replace(choice, drive=CAR, inputs={"forward": forward, "steering": turn})
    wants_fence = arguments.fence or nav2.parameters or nav2.map or nav2.masks or nav2.wheelbase
    report("reading the logs under the new problem")
    problem, parameters, certificate, suggested = (
        os.path.join(folder, name)
        for name in ("problem.yaml", "parameters.yaml", "certificate.json", "suggested.yaml")
    )
    definitions = [os.path.abspath(path) for path in arguments.message_file]
    logs = Logs(arguments.logs)
    options = Options(
        arguments.sample_time, definitions, arguments.commands or "", urdf, nav2, folder
    )
    settings = (contents, logs, problem, options)
    draft = draft_problem(choice, *settings)
    if wants_fence and not choice.odometry:
        why = (
            choice.notes[0] if contents.topics and choice.notes else "give no --states or --inputs"
        )
        raise InputError(f"a fence needs a log with a wheeled robot's odometry and Twists; {why}")
    if choice.odometry and not wants_fence and (refusal := why_no_fence(draft.file, logs)):
        choice = speeds_only(choice, refusal)
        draft = draft_problem(choice, *settings)
    fence = FenceDraft(choice.odometry, choice.drive, contents, nav2) if choice.odometry else None
    texts, notes = {problem: draft.file.text}, [*draft.notes, *(fence.notes if fence else ())]
    if topic := command_topic(choice, contents):
        texts[parameters] = draft_parameters(choice, contents, draft, folder, fence)
        notes = [*notes, *notes_on_commands(choice, contents, draft)]
    _write(folder, texts)
    surveyed = [note for found in contents.surveys for note in found.notes]
    print_notes(dict.fromkeys([*surveyed, *choice.notes, *notes]))
    for title, signals in (("States", choice.states), ("Inputs", choice.inputs)):
        told = (n if n == c.source else f"{n} ({c.source})" for n, c in signals.items())
        print(f"{title}: {', '.join(told)}")
    guesses = (
        "The limits are the URDF's where it has any" if urdf else "The limits are only placeholders"
    )
    if fence:
        guesses = "The fence is a placeholder" if fence.is_placeholder else "The errors are guesses"
    print(f"Wrote {' and '.join(texts)}. {guesses}.")
    print("Next: review each line marked EDIT, and then run")
    learn = ["cmz", "learn", problem, *arguments.logs, "-o", certificate, "--suggest", suggested]
    print(f"  {shlex.join(learn)}")
    if topic:
        launch = ["ros2", "launch", "cmz_safe_control", "robot.launch.py", f"problem:={problem}"]
        print(f"  {shlex.join([*launch, f'params_file:={parameters}', f'command_topic:={topic}'])}")
    return 0


def _nav2_options(arguments: argparse.Namespace) -> "Nav2Options":
    from ..draft.fence_draft import Nav2Options
    from ..draft.nav2_parameters import Nav2Parameters
    from ..files.map_file import load_map

    if arguments.car is not None and not 0 < arguments.car < float("inf"):
        raise InputError("--car must be a positive number of metres")
    parameters = Nav2Parameters(arguments.nav2_params) if arguments.nav2_params else None
    options = Nav2Options(
        parameters, arguments.map or "", tuple(arguments.mask), arguments.car or 0.0
    )
    for path in filter(None, (options.map_file, *options.masks)):
        load_map(path, is_mask=False)  # so that a bad one is named before a long bag is read
    return options


def _write(folder: str, texts: dict[str, str]) -> None:
    """Write all or nothing, and never over a file that its user may have edited."""
    from ..common.disk import write_atomically

    try:
        for path, text in texts.items():
            if os.path.lexists(path) and Path(path).read_bytes() != text.encode():
                raise InputError(f"{path} exists; move it away, or name another folder")
        os.makedirs(folder, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write there ({error.strerror}); name a folder"
        ) from None
    for path, text in texts.items():
        write_atomically(path, text)
