"""Safe control with a checkable proof, from a rough model, hard limits and a log."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .diagnosis.causes import learn
    from .errors import CmzError, InputError, InvalidCertificateError, NoCertificateError
    from .files.certificate_file import load_certificate, save_certificate
    from .files.problem_file import load_problem, save_problem
    from .guard.guard import Guard
    from .kinds.base.certificate import check_certificate
    from .kinds.contractive.certificate import Certificate
    from .kinds.contractive.given_gain import certify_gain
    from .kinds.contractive.learn import solve_theorem_2
    from .kinds.contractive.safety_filter import SafetyFilter
    from .learning.adaptive import AdaptiveLearner
    from .logs.log_file import load_log
    from .model.fence import Fence
    from .model.prior import Prior
    from .model.problem import DisturbanceEstimate, Problem
    from .model.transitions import Transitions
    from .sets.matrix_zonotope import ConstrainedMatrixZonotope, MatrixZonotope
    from .sets.polytope import Polytope
    from .sets.zonotope import ConstrainedZonotope, Zonotope

__all__ = [
    "AdaptiveLearner",
    "Certificate",
    "CmzError",
    "ConstrainedMatrixZonotope",
    "ConstrainedZonotope",
    "DisturbanceEstimate",
    "Fence",
    "Guard",
    "InputError",
    "InvalidCertificateError",
    "MatrixZonotope",
    "NoCertificateError",
    "Polytope",
    "Prior",
    "Problem",
    "SafetyFilter",
    "Transitions",
    "Zonotope",
    "certify_gain",
    "check_certificate",
    "learn",
    "load_certificate",
    "load_log",
    "load_problem",
    "save_certificate",
    "save_problem",
    "solve_theorem_2",
]

# Loaded on first use, so that a command can answer Ctrl-C or --help before scipy is in.
_NAMES_BY_MODULE = {
    "learning.adaptive": ("AdaptiveLearner",),
    "kinds.contractive.safety_filter": ("SafetyFilter",),
    "guard.guard": ("Guard",),
    "errors": ("CmzError", "InputError", "InvalidCertificateError", "NoCertificateError"),
    "files.certificate_file": ("load_certificate", "save_certificate"),
    "logs.log_file": ("load_log",),
    "files.problem_file": ("load_problem", "save_problem"),
    "model.problem": ("DisturbanceEstimate", "Problem"),
    "model.transitions": ("Transitions",),
    "kinds.contractive.certificate": ("Certificate",),
    "kinds.base.certificate": ("check_certificate",),
    "kinds.contractive.given_gain": ("certify_gain",),
    "kinds.contractive.learn": ("solve_theorem_2",),
    "model.prior": ("Prior",),
    "sets.polytope": ("Polytope",),
    "sets.zonotope": ("ConstrainedZonotope", "Zonotope"),
    "sets.matrix_zonotope": ("ConstrainedMatrixZonotope", "MatrixZonotope"),
    "model.fence": ("Fence",),
    "diagnosis.causes": ("learn",),
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
