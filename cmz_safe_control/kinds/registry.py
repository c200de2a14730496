"""The one way into each kind of certificate.

A kind is imported on first use, so that none pays for another's libraries.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Generic

from ..common.disk import PathLike
from ..common.entries import Entry
from ..model.problem import Problem
from ..model.transitions import Transitions
from .base.certificate import AnyCertificate, CertificateT, check_request
from .base.diagnosis import Diagnosis
from .base.filter import Filter
from .base.online import BaseAdapter
from .base.plot import RunPlot


@dataclass(frozen=True, kw_only=True)
class Kind(Generic[CertificateT]):
    """The parts of one kind. `read` takes a file of this `format`, with these `keys` of its own.

    A file with any of the optional `later_keys` has the highest of the formats that they map to.
    """

    learn: Callable[[Problem, Transitions, str, float | None], CertificateT]
    load_filter: Callable[[], Callable[[CertificateT], Filter]]
    adapter: Callable[
        [CertificateT, Transitions | None, float | None, int], BaseAdapter[CertificateT]
    ]
    format: int
    keys: tuple[str, ...]
    read: Callable[[Entry, Problem], CertificateT]
    draw: Callable[[CertificateT, Transitions, PathLike], None]
    later_keys: dict[str, int] = field(default_factory=dict)
    diagnosis: Diagnosis[CertificateT] = field(default_factory=Diagnosis)
    run_plot: RunPlot = field(default_factory=RunPlot)

    def format_for(self, keys: Iterable[str]) -> int:
        """Return the lowest format that holds a file with these keys."""
        return max(self.later_keys.get(key, self.format) for key in keys)


@cache
def _contractive() -> Kind[Any]:
    from .contractive import diagnosis, file_format, learn, online, plot
    from .contractive.certificate import Certificate

    def load_filter() -> Callable[[Certificate], Filter]:
        from .contractive.filter import ContractiveFilter  # only it needs the slow scipy.optimize

        return ContractiveFilter

    return Kind[Certificate](
        learn=learn.learn,
        load_filter=load_filter,
        adapter=online.ContractiveAdapter,
        format=1,
        keys=file_format.KEYS,
        read=file_format.read,
        draw=plot.draw,
        diagnosis=diagnosis.ContractiveDiagnosis(),
    )


@cache
def _tube() -> Kind[Any]:
    from .tube import certificate, file_format, filter, learn, online, plot

    return Kind[certificate.TubeCertificate](
        learn=learn.learn,
        load_filter=lambda: filter.TubeFilter,
        adapter=online.adapter_for,
        format=2,
        keys=file_format.KEYS,
        read=file_format.read,
        draw=plot.draw,
        later_keys=dict.fromkeys(file_format.KEYS_OF_FORMAT_3, 3),
    )


@cache
def _nonlinear_tube() -> Kind[Any]:
    from .tube import plot
    from .tube.certificate import TubeCertificate
    from .tube.nonlinear import file_format, filter, learn, online

    return Kind[TubeCertificate](
        learn=learn.learn,
        load_filter=filter.load_filter,
        adapter=online.adapter_for,
        format=3,
        keys=file_format.KEYS,
        read=file_format.read,
        draw=plot.draw,
        later_keys=dict.fromkeys(file_format.OPTIONAL_KEYS, 3),
    )


@cache
def _fence() -> Kind[Any]:
    from .fence import certificate, file_format, filter, learn, online, plot

    return Kind[certificate.FenceCertificate](
        learn=learn.learn,
        load_filter=lambda: filter.FenceFilter,
        adapter=online.FenceAdapter,
        format=2,
        keys=file_format.KEYS,
        read=file_format.read,
        draw=plot.draw,
        later_keys=dict.fromkeys(file_format.KEYS_OF_FORMAT_3, 3),
        diagnosis=learn.FenceDiagnosis(),
        run_plot=plot.FenceRunPlot(),
    )


KINDS = {
    "contractive": _contractive,
    "tube": _tube,
    "nonlinear_tube": _nonlinear_tube,
    "fence": _fence,
}


def kind_of(problem: Problem) -> Kind[Any]:
    """Return the parts of the kind that a problem asks for."""
    return KINDS[problem.kind]()


def synthesise(
    problem: Problem,
    transitions: Transitions,
    method: str = "exact",
    contraction: float | None = None,
) -> AnyCertificate:
    """Return what `learn` returns, but spend no time on explaining a refusal."""
    check_request(method, contraction)
    return kind_of(problem).learn(problem, transitions, method, contraction)
