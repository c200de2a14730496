"""Every error that the package raises on purpose. Each message names its cause and a remedy."""

import math
from enum import Enum


class Cause(str, Enum):
    """Why there is no certificate."""

    EXCITATION = "excitation"
    DISTURBANCE = "disturbance"
    ACTUATOR = "actuator"
    SAMPLE_TIME = "sample_time"
    ROWS = "rows"
    CONTRADICTION = "contradiction"
    CONTRACTION = "contraction"
    METHOD = "method"
    SIZE = "size"
    ESTIMATE = "estimate"
    SOLVER = "solver"
    MISSING_STATE = "missing_state"
    DEAD_TIME = "dead_time"
    SATURATION = "saturation"
    CLOCK = "clock"
    UNITS = "units"
    KEEP_OUT = "keep_out"
    NONLINEAR = "nonlinear"


class CmzError(Exception):
    """The base of all the package's errors."""


class InputError(CmzError, ValueError):
    """A file, an argument or a parameter is malformed, or past a stated limit."""


class NoCertificateError(CmzError):
    """The input is well formed, but nothing can be certified.

    Attributes:
        message: What is wrong, and what to try, as `str(error)`.
        cause: A `Cause`, which equals its name as a string.
    """

    #: Whether the fault is in the signals themselves, so that a setting could only hide it.
    is_final = False

    def __init__(self, message: str, cause: Cause = Cause.SOLVER) -> None:
        super().__init__(message)
        self.cause = cause


class ContradictionError(NoCertificateError):
    """No model explains the data. `sample` indexes the first transition at fault."""

    def __init__(self, message: str, sample: int = 0) -> None:
        super().__init__(message, Cause.CONTRADICTION)
        self.sample = sample


class NoRoomError(NoCertificateError):
    """Constraint tightening leaves no room. `share` is its size, as a share of the limit."""

    def __init__(self, message: str, cause: Cause, share: float = math.inf) -> None:
        super().__init__(message, cause)
        self.share = share


class SolverError(NoCertificateError):
    """A numerical routine failed, so nothing is guaranteed."""


class InvalidCertificateError(CmzError):
    """A certificate reads well, but its guarantee could not be confirmed."""


class StoppedError(CmzError):
    """The caller asked a running computation to stop."""
