"""Whether a bag shows enough of a robot's driving for a fence."""

import time

from ..diagnosis.certify import Request
from ..diagnosis.problem_text import ProblemText
from ..diagnosis.verdict import verdict_on
from ..errors import NoCertificateError
from ..logs.log_file import Logs
from ..model.fence import SPEED
from ..progress import report
from .choice import Choice


def why_no_fence(file: ProblemText, logs: Logs) -> str:
    """Return the refusal of a drafted fence, or nothing if it or a suggestion certifies."""
    report("trying whether the logs are enough for a fence")
    started, problem = time.process_time(), file.problem()
    try:
        Request().certify(problem, logs.load(problem))
    except NoCertificateError as error:
        spent = time.process_time() - started
        if not verdict_on(error, file, logs, Request(), file.path, spent).remedies:
            return str(error)
    return ""


def speeds_only(choice: Choice, refusal: str) -> Choice:
    """Return a fence's choice without the pose, and a note that says why."""
    note = (
        f"these logs give no fence. {refusal} So this problem limits only the speeds, and does "
        "NOT keep the robot from any place. `--fence` writes the fence's problem all the same"
    )
    speeds = dict(list(choice.states.items())[SPEED:])
    return Choice(speeds, choice.inputs, notes=(note,), are_speeds=True)
