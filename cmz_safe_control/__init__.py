"""Safe control with a checkable proof, from a rough model, hard limits and a log."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .diagnosis.causes import learn
    from .errors import CmzError, InputError, InvalidCertificateError, NoCertificateError
    from .files.certificate_file import load_certificate, save_certificate
    from .files.problem_file import load_problem
    from .guard.guard import Guard
    from .kinds.base.certificate import check_certificate
    from .kinds.contractive.certificate import Certificate
    from .kinds.contractive.safety_filter import SafetyFilter
    from .learning.adaptive import AdaptiveLearner
    from .logs.log_file import load_log
    from .model.problem import Problem
    from .model.transitions import Transitions

__all__ = [
    "AdaptiveLearner",
    "Certificate",
    "CmzError",
    "Guard",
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
    "learning.adaptive": ("AdaptiveLearner",),
    "kinds.contractive.safety_filter": ("SafetyFilter",),
    "guard.guard": ("Guard",),
    "errors": ("CmzError", "InputError", "InvalidCertificateError", "NoCertificateError"),
    "files.certificate_file": ("load_certificate", "save_certificate"),
    "logs.log_file": ("load_log",),
    "files.problem_file": ("load_problem",),
    "model.problem": ("Problem",),
    "model.transitions": ("Transitions",),
    "kinds.contractive.certificate": ("Certificate",),
    "kinds.base.certificate": ("check_certificate",),
    "diagnosis.causes": ("learn",),
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
