"""What every kind of certificate offers, so that nothing above asks which kind it holds."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...errors import InputError, InvalidCertificateError
from ...model.problem import DisturbanceEstimate, Problem
from ...model.transitions import Transitions

METHODS = ("exact", "direct")
NOT_CHECKED = " (not checked)"


class AnyCertificate(ABC):
    """An immutable guarantee about a problem, which `check` confirms or rejects.

    `samples` counts the steps that it was learned from. `method`, `gain` and `contraction` fill the
    fields of those names in messages: a kind that has no gain gives an empty matrix, and one that
    has no contraction gives NaN.
    """

    kind: ClassVar[str]
    samples: int
    method: str
    gain: Array
    contraction: float

    @property
    @abstractmethod
    def problem(self) -> Problem:
        """The assumptions and the limits that the guarantee is about."""

    @property
    def estimated(self) -> bool:
        """Whether the guarantee rests on a bound estimated from a log, and so is no proof."""
        return isinstance(self.problem.disturbance, DisturbanceEstimate)

    @property
    def basis(self) -> str:
        """A sentence that says whether the guarantee is proved or estimated."""
        if self.estimated:
            return "The guarantee is an estimate, not a proof: its error bound comes from the log."
        return "The guarantee is proved, for a machine that meets the problem's assumptions."

    @property
    def retreats(self) -> bool:
        """Whether, unless told otherwise, its guard goes on after an error past the bound."""
        return False

    @abstractmethod
    def check(self, transitions: Transitions | None = None) -> None:
        """Confirm the guarantee, and that it follows from any `transitions`.

        Raises:
            InvalidCertificateError: It could not be confirmed.
        """

    @abstractmethod
    def contains(self, state: ArrayLike) -> bool:
        """Say whether the guarantee covers a `state`, in the problem's units."""

    @abstractmethod
    def describe(self, logs_checked: bool = True) -> list[str]:
        """Return the guarantee and what it rests on, in lines for people.

        Without `logs_checked`, what only the logs could confirm is marked as not checked.
        """

    @abstractmethod
    def outline(self, axes: tuple[int, ...]) -> list[Array]:
        """Return closed curves around the certified region, on the one or two states in `axes`."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Return the guarantee as plain data, without its problem; its kind's `read` reads it."""

    def figures(self) -> dict[str, float]:
        """Return, for diagnostics, what grows as it learns. This may take some milliseconds."""
        return {}

    def summary(self) -> str:
        """Return what follows the word "certified" in a line of a log."""
        return f"a {self.kind} from {self.samples} steps"

    def resting_commands(self) -> Array:
        """Return the matrix from `[state; 1]` to about the command that keeps the machine there."""
        problem = self.problem
        return np.c_[np.zeros((len(problem.inputs), len(problem.states))), problem.operating_input]

    def logged_range(self) -> Array | None:
        """Return the least and the largest logged value of each state and input, if kept."""
        return None

    def model_size(self) -> tuple[float, int]:
        """Return the model set's mean scaled width and its inequalities; NaN and 0 if none."""
        return float("nan"), 0


CertificateT = TypeVar("CertificateT", bound=AnyCertificate)


def check_certificate(
    certificate: AnyCertificate,
    problem: Problem | None = None,
    transitions: Transitions | None = None,
) -> None:
    """Confirm a certificate's guarantee, without trusting any solver.

    Args:
        certificate: A certificate of any kind. Its models are taken as given, unless there are
            steps.
        problem: If given, the certificate must be for this problem.
        transitions: If given, its models and error bounds must follow from these steps.

    Raises:
        InvalidCertificateError: The guarantee could not be confirmed. The message names the
            condition.
    """
    if problem is not None and not problem.same_machine(certificate.problem):
        raise InvalidCertificateError(
            "the certificate is for another problem; learn one from this problem file"
        )
    certificate.check(transitions)


def check_request(method: str, contraction: float | None) -> None:
    """Refuse an unknown method or an impossible contraction."""
    if method not in METHODS:
        raise InputError(f"the method must be {' or '.join(METHODS)}, not {method!r}")
    if contraction is not None and not 0 < contraction < 1:
        raise InputError(f"the contraction must lie strictly between 0 and 1, not {contraction}")
