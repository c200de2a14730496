"""Write a first problem file from logs, and for a bag the nodes' parameters too."""

import argparse
import os
import shlex
from pathlib import Path

from ..errors import InputError
from ..progress import report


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
    from ..draft.parameters_draft import command_topic, draft_parameters, notes_on_commands
    from ..draft.problem_draft import Options, draft_problem, speeds_only, why_no_fence
    from ..draft.urdf import Urdf
    from ..logs.log_file import Logs, survey

    folder = arguments.output
    if arguments.sample_time is not None and not 0 < arguments.sample_time < float("inf"):
        raise InputError("--sample-time must be a positive number of seconds")
    urdf = Urdf(arguments.urdf) if arguments.urdf else None
    contents = LogContents.of([survey(path, arguments.message_file) for path in arguments.logs])
    flags = arguments.states, arguments.inputs, arguments.state_topic, arguments.command_topic
    choice = choose(contents, *(flag or "" for flag in flags))
    report("reading the logs under the new problem")
    problem, parameters, certificate, suggested = (
        os.path.join(folder, name)
        for name in ("problem.yaml", "parameters.yaml", "certificate.json", "suggested.yaml")
    )
    definitions = [os.path.abspath(path) for path in arguments.message_file]
    logs = Logs(arguments.logs)
    options = Options(arguments.sample_time, definitions, arguments.commands or "", urdf)
    settings = (contents, logs, problem, options)
    draft = draft_problem(choice, *settings)
    if arguments.fence and not choice.odometry:
        why = (
            choice.notes[0] if contents.topics and choice.notes else "give no --states or --inputs"
        )
        raise InputError(f"--fence needs a log with a wheeled robot's odometry and Twists; {why}")
    if choice.odometry and not arguments.fence and (refusal := why_no_fence(draft.file, logs)):
        choice = speeds_only(choice, refusal)
        draft = draft_problem(choice, *settings)
    texts, notes = {problem: draft.file.text}, draft.notes
    if topic := command_topic(choice, contents):
        texts[parameters] = draft_parameters(choice, contents, draft, folder)
        notes = [*notes, *notes_on_commands(choice, contents, draft)]
    _write(folder, texts)
    surveyed = [note for found in contents.surveys for note in found.notes]
    for note in dict.fromkeys([*surveyed, *choice.notes, *notes]):
        print(f"Note: {note}")
    for title, signals in (("States", choice.states), ("Inputs", choice.inputs)):
        told = (n if n == c.source else f"{n} ({c.source})" for n, c in signals.items())
        print(f"{title}: {', '.join(told)}")
    guesses = (
        "The limits are the URDF's where it has any" if urdf else "The limits are the logged range"
    )
    guesses = "The fence is a placeholder" if choice.odometry else guesses
    print(f"Wrote {' and '.join(texts)}. {guesses}: review each line marked EDIT, and then")
    learn = ["cmz", "learn", problem, *arguments.logs, "-o", certificate, "--suggest", suggested]
    print(f"  {shlex.join(learn)}")
    if topic:
        launch = ["ros2", "launch", "cmz_safe_control", "robot.launch.py", f"problem:={problem}"]
        print(f"  {shlex.join([*launch, f'params_file:={parameters}', f'command_topic:={topic}'])}")
    return 0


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
