"""What `verify` confirms of a sound certificate, and what it marks as not checked."""

from ..errors import InvalidCertificateError
from ..files.problem_file import problem_to_dict
from ..kinds.base.certificate import AnyCertificate
from ..kinds.contractive.certificate import Certificate
from ..kinds.contractive.check import check_against_logs
from ..kinds.contractive.description import Known, describe
from ..kinds.contractive.estimate_review import held_back_ratios, margin_over
from ..model.problem import DisturbanceEstimate, Problem
from ..model.transitions import Transitions
from ..model.usable_steps import usable_steps
from ..model.wording import describe_problem
from .summary import describe_failure, rounded_down

_HOLDS = "The certificate holds."
_SAME_MARGIN = 1e-4  # as a share: two solvers' least boxes differ by far less
_READING_KEYS = ("columns", "log")  # say how logs are read, and are no part of a claim


def audit(certificate: AnyCertificate, transitions: Transitions | None) -> list[str]:
    """Hold a checked certificate against any logs, and return the verdict and the claim."""
    if transitions is not None:
        transitions = usable_steps(certificate.problem, transitions)
    if isinstance(certificate, Certificate):
        lines = _audit_contractive(certificate, transitions)
    elif transitions is None:
        lines = [_HOLDS, *certificate.describe(logs_checked=False)]
    else:
        certificate.check(transitions)
        lines = [_HOLDS, *certificate.describe(len(transitions) == certificate.samples)]
        lines.append(f"The {len(transitions)} logged steps bear out its model and its bounds.")
    if transitions is None:
        lines.append("What it learned was taken as given; add the logs to check that too.")
    elif len(transitions) != certificate.samples:
        lines.append("The number of steps that it states is another, and so is not checked.")
    return lines


def require_same_problem(certificate: AnyCertificate, problem: Problem, source: str) -> None:
    """Refuse a certificate for another problem than the one in `source`, and say what differs."""
    if problem.same_machine(certificate.problem):
        return
    theirs, mine = problem_to_dict(certificate.problem), problem_to_dict(problem)
    keys = [key for key in mine | theirs if key not in _READING_KEYS]
    differing = ", ".join(key for key in keys if mine.get(key) != theirs.get(key))
    raise InvalidCertificateError(
        f"the certificate is for another problem than {source}: they differ in {differing}. "
        "Learn one from this problem file. The certificate's own problem has\n"
        + "\n".join(describe_problem(certificate.problem))
    )


def _audit_contractive(certificate: Certificate, transitions: Transitions | None) -> list[str]:
    """This kind's file states a method, a count and a margin on which its claim does not rest.

    A learner that goes on leaves the last two behind, so a difference is shown and is no fault.
    """
    if transitions is None:
        return [_HOLDS, *describe(certificate, Known())]
    count, overshoot = len(transitions), check_against_logs(certificate, transitions)
    remarks = [f"Its model set holds every model that explains the {count} logged steps."]
    if overshoot:
        remarks = [
            f"Warning: it takes the numbers of the {count} logged steps as exact. With their "
            "rounding and timing the gain still keeps the machine inside, but a filtered command "
            f"may pass the set's edge by {overshoot:.2g} of its size. Learn it again to mend that."
        ]
    verdict, estimate, margin_holds = _HOLDS, certificate.problem.disturbance, False
    if count > 1 and isinstance(estimate, DisturbanceEstimate):
        ratios = held_back_ratios(certificate, transitions)
        if exceeded := int((ratios > 1).sum()):
            verdict = describe_failure(exceeded, len(ratios))
        margin = margin_over(certificate, transitions)
        margin_holds = margin >= (1 - _SAME_MARGIN) * estimate.margin
        if not margin_holds:
            remarks.append(
                "Warning: these logs do not bear out its margin. Over the least bound that fits "
                f"them, the margin is {rounded_down(margin):g}."
            )
    known = Known(samples=count == certificate.samples, margin=margin_holds)
    return [verdict, *describe(certificate, known), *remarks]
