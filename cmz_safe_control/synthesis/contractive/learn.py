"""From a problem and data to a gain and a contractive set."""

from ...errors import Cause, NoCertificateError
from ...model.identification import identify
from ...model.model_set import ModelSet
from ...model.problem import Problem
from ...model.transitions import Transitions
from .certificate import Certificate
from .direct import offline_steps
from .methods import direct_design, exact_design, issue


class NoGainError(NoCertificateError):
    """The search found nothing for `model_set`. The cause is a guess until it is diagnosed."""

    def __init__(self, model_set: ModelSet) -> None:
        super().__init__("No gain keeps the machine inside its limits.", Cause.DISTURBANCE)
        self.model_set = model_set


def learn(
    problem: Problem, transitions: Transitions, method: str, contraction: float | None
) -> Certificate:
    """Return a certificate for every model that fits the prior and the data."""
    model_set = identify(problem, transitions)
    if method == "direct":
        design = direct_design(model_set, offline_steps(transitions), contraction)
        return issue(design, method, len(transitions))
    found = exact_design(model_set, contraction)
    if found is None:
        raise NoGainError(model_set)
    return issue(found, method, len(transitions))
