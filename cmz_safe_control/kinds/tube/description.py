"""A tube certificate in a few lines, for people."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from ...model.keep_out import involved_states, zone_name
from ...model.wording import named
from ..base.certificate import NOT_CHECKED
from .estimated import margin_of
from .guarantee import Estimate
from .ramp import UNLIMITED

if TYPE_CHECKING:
    from .certificate import TubeCertificate

_NEAR = 0.5  # a log that stayed further from a limit, in half-widths, never came near it
_SLOW = 0.2  # commands that changed by less in a sample, in half-widths, were slow
_WHOLE_RANGE = 1.98  # half-widths: a cap on so large a change never binds
_LABEL = 17


def describe(certificate: "TubeCertificate", logs_checked: bool) -> list[str]:
    """Return what the certificate guarantees, and what it rests on."""
    problem, evidence = certificate.problem, certificate.evidence
    unchecked = "" if logs_checked else NOT_CHECKED
    chosen = (
        " (chosen automatically)" if problem.history == "auto" and problem.prior is None else ""
    )
    samples = f"{certificate.history} sample{'s' * (certificate.history > 1)}"
    bounds = zip(problem.states, certificate.error_bound, strict=True)
    lines = [
        certificate.basis,
        _line("kind", f"{certificate.kind.replace('_', ' ')}, with a history of {samples}{chosen}"),
        *_terms(certificate),
        _line("data", f"{certificate.samples} steps of {problem.sample_time:g} s{unchecked}"),
        _line("error bound", ", ".join(f"{name} {e:.3g}" for name, e in bounds) + " in a sample"),
    ]
    if isinstance(evidence, Estimate):
        margin = margin_of(certificate.model.scaling)
        result = f"was exceeded on {evidence.passed} of" if evidence.passed else "held on all"
        lines += [
            _line("", f"estimated: at least {margin:g} times the largest logged error{unchecked}"),
            *_further_bounds(certificate, unchecked),
            _line("hold-out test", f"the bound {result} {evidence.held_back} steps{unchecked}"),
        ]
    else:
        lines.append(_line("", f"proved from the stated disturbance and the data{unchecked}"))
    if certificate.model.layout.size == len(problem.states):
        share = f"{certificate.share_of_limits:.0%} of the state limits"
        lines.append(
            _line(
                "safe plans from", f"about {share}, by {certificate.sampled_points} random points"
            )
        )
    at_rest = ", at rest in the middle" * problem.traits.has_terms
    lines.append(f"  constraint tightening, as a share of each limit{at_rest}")
    lines += [f"    {name}: {share:.0%}" for name, share in tightenings(certificate)]
    lines += [*_caps(certificate, unchecked), *_zones(certificate)]
    warnings = [
        *_driver_and_loop(certificate),
        *_slow_commands(certificate),
        *_distant_limits(certificate),
    ]
    return [
        *lines,
        *(text + unchecked + "." for text in warnings),
        *_assumptions(certificate, chosen),
    ]


def tightenings(certificate: "TubeCertificate") -> list[tuple[str, float]]:
    """Return the name of each limited quantity, and its constraint tightening."""
    problem, limits = certificate.problem, certificate.model.limits
    names = [" and ".join(dict.fromkeys(pair)) for pair in limits.names[: limits.hard]]
    names[: len(problem.states)] = problem.states
    names[limits.states : limits.states + len(problem.inputs)] = problem.inputs
    for place in range(limits.hard - limits.through_ramp, limits.hard):
        names[place] = f"{names[place - limits.through_ramp]}, as it is sent"
    return list(zip(names, certificate.error_shares.tolist(), strict=True))


def _terms(certificate: "TubeCertificate") -> Iterable[str]:
    if (columns := certificate.model.columns) is None:
        return
    found = " (found in the log)" * (certificate.problem.terms == "auto")
    for place, term in enumerate(columns.terms):
        yield _line("" if place else "terms", term + found)
    if not columns.terms:
        yield _line("terms", "none was found in the log, so the model is linear")


def _further_bounds(certificate: "TubeCertificate", unchecked: str) -> Iterable[str]:
    model = certificate.model
    if model.whitening is not None:
        yield _line("", "it grows with the fit's leverage, where the log seldom went")
    if model.bias is not None:
        bounds = named(certificate.problem.states, model.bias * model.scaling.state_scale)
        yield _line("bias bound", f"{bounds} on average, estimated likewise{unchecked}")


def _zones(certificate: "TubeCertificate") -> Iterable[str]:
    problem = certificate.problem
    if not problem.keep_out:
        return
    states = involved_states(problem.keep_out)
    tubes = (
        certificate.error_shares * certificate.model.limits.half[: len(certificate.error_shares)]
    )[states]
    distances = named(
        [problem.states[k] for k in states], tubes * certificate.model.scaling.state_scale[states]
    )
    yield _line(
        "keep-out zones", f"{len(problem.keep_out)}; a plan rests this far from each: {distances}"
    )
    yield (
        "The state stays out of each zone at every sample, and so does the straight line between "
        "two samples. The true path may curve away from that line. A gap between zones must be "
        "over twice the distance above to be passed."
    )
    for index, zone in enumerate(problem.keep_out):
        if zone.intersect(problem.state_limits).is_empty():
            yield f"{zone_name(index)} lies outside the state limits; check its units."


def _driver_and_loop(certificate: "TubeCertificate") -> Iterable[str]:
    problem, model = certificate.problem, certificate.model
    if (ramp := model.ramp) is not None:
        rates = ramp.rates * model.scaling.input_scale / problem.sample_time
        limited = np.flatnonzero(ramp.rates < UNLIMITED)
        each = ", ".join(f"{problem.inputs[place]} {rates[place]:.3g}" for place in limited)
        shared = " and ".join(problem.inputs[place] for place in ramp.coupled)
        yield (
            f"The driver seems to limit its rate. The most per second is: {each}"
            + f". {shared} share that limit, so the guard keeps each to 71% of it" * bool(shared)
        )
    if model.fitted_changes is not None:
        yield (
            "With commands as fast as the log's, the allowance for max_latency left too little "
            "room. So the model, its caps and its ranges come from the log's slower steps alone"
        )
    allowed = [f"commands up to {problem.max_latency:g} s late"] * bool(problem.max_latency)
    allowed += ["single lost states"] * (model.bridge is not None)
    if allowed and certificate.estimated:
        yield f"The error bound allows for {' and '.join(allowed)}"


def _logged_changes(certificate: "TubeCertificate") -> Iterable[tuple[str, float, float]]:
    """Yield each state and input with its largest change, in half-widths and in its own unit."""
    problem, scaling = certificate.problem, certificate.model.scaling
    logged = np.minimum(certificate.coverage.changes, certificate.model.hard_changes)
    changes = logged * np.r_[scaling.state_scale, scaling.input_scale]
    return zip(problem.states + problem.inputs, logged, changes, strict=True)


def _caps(certificate: "TubeCertificate", unchecked: str) -> Iterable[str]:
    """Name each limit that the guard adds to the user's own, as the log goes no faster."""
    caps = [
        f"    {name}: {change:.3g} ({change / certificate.problem.sample_time:.3g} per second)"
        for name, share, change in _logged_changes(certificate)
        if share < _WHOLE_RANGE
    ]
    if caps and certificate.model.changes is not None:
        size = "about" if certificate.model.fitted_changes is None else "less than"
        yield f"  the guard caps the change in a sample at {size} the log's largest{unchecked}"
        yield from caps


def _slow_commands(certificate: "TubeCertificate") -> Iterable[str]:
    if certificate.model.changes is not None or not certificate.estimated:
        return
    for name, share, change in _logged_changes(certificate):
        if name in certificate.problem.inputs and share < _SLOW:
            yield (
                f"Slow commands: in the log, {name} changed by at most {change:.3g} in a sample. "
                "With a history of 1 the guard does not keep commands as slow"
            )


def _distant_limits(certificate: "TubeCertificate") -> Iterable[str]:
    problem, scaling = certificate.problem, certificate.model.scaling
    assert problem.input_limits is not None
    boxes = zip(
        problem.state_limits.bounding_box(), problem.input_limits.bounding_box(), strict=True
    )
    lower, upper = (np.concatenate(corners) for corners in boxes)
    units = np.r_[scaling.state_scale, scaling.input_scale]
    least, most = certificate.logged_range()
    distant = []
    for k, name in enumerate(problem.states + problem.inputs):
        if least[k] - lower[k] > _NEAR * units[k]:
            distant.append(f"{name} >= {lower[k]:g} (it reached {least[k]:.4g})")
        if upper[k] - most[k] > _NEAR * units[k]:
            distant.append(f"{name} <= {upper[k]:g} (it reached {most[k]:.4g})")
    if distant:
        yield f"The log never came near {', '.join(distant)}. There the model is assumed to hold"


def _assumptions(certificate: "TubeCertificate", chosen: str) -> Iterable[str]:
    if certificate.estimated:
        if certificate.problem.prior is not None:
            yield "The prior is not used: a tube takes it only with a stated disturbance."
    elif certificate.problem.traits.has_terms:
        yield (
            "The proof takes the stated disturbance as a bound on the error of a model with these "
            f"terms and a history of {certificate.history}"
            + (", in measured values" if certificate.history > 1 and not chosen else "")
            + ". The log cannot prove that they are enough. The error bound above is a typical "
            "one; each plan is checked with the bound at each of its steps."
        )
    elif certificate.history > 1 or chosen:
        yield (
            f"The proof takes the stated disturbance as a bound on the error of a linear model "
            f"with a history of {certificate.history}"
            + ("." if chosen else ", in measured values, so it must cover the sensors' errors.")
            + (" The log cannot prove that this history is enough; state it." if chosen else "")
        )


def _line(label: str, text: str) -> str:
    return f"  {label:<{_LABEL}}{text}"
