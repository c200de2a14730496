"""Safe control with a checkable proof, from a rough model, hard limits and a log."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .control.adaptive import AdaptiveLearner
    from .control.safety_filter import SafetyFilter
    from .errors import CmzError, InputError, InvalidCertificateError, NoCertificateError
    from .io.certificate_file import load_certificate, save_certificate
    from .io.log_file import load_log
    from .io.problem_file import load_problem
    from .model.problem import Problem
    from .model.transitions import Transitions
    from .synthesis.certificate import Certificate
    from .synthesis.check import check_certificate
    from .synthesis.learn import learn

__all__ = [
    "AdaptiveLearner",
    "Certificate",
    "CmzError",
    "InputError",
    "InvalidCertificateError",
    "NoCertificateError",
    "Problem",
    "SafetyFilter",
    "Transitions",
    "check_certificate",
    "learn",
    "load_certificate",
    "load_log",
    "load_problem",
    "save_certificate",
]

# Loaded on first use, so that a command can answer Ctrl-C or --help before scipy is in.
_NAMES_BY_MODULE = {
    "control.adaptive": ("AdaptiveLearner",),
    "control.safety_filter": ("SafetyFilter",),
    "errors": ("CmzError", "InputError", "InvalidCertificateError", "NoCertificateError"),
    "io.certificate_file": ("load_certificate", "save_certificate"),
    "io.log_file": ("load_log",),
    "io.problem_file": ("load_problem",),
    "model.problem": ("Problem",),
    "model.transitions": ("Transitions",),
    "synthesis.certificate": ("Certificate",),
    "synthesis.check": ("check_certificate",),
    "synthesis.learn": ("learn",),
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
