"""Whether a log shows what each command does. A good fit alone does not."""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...errors import Cause, NoCertificateError
from ...model.scaling import Scaling
from ...model.transitions import Transitions
from .estimated import Examined, steps_needed
from .model import TubeModel
from .regression import NEGLIGIBLE, Windows, least_squares

_FRESH = 3  # the newest measurements, to which a controller may still be reacting
_OLDER = 4  # measurements before those, which hold what the earlier commands did
# Noise through a controller looks like a dither, so a real one must be this much larger.
_OWN_OVER_FEEDBACK = 2.0
_PEAK_OVER_RMS = 4.0  # of noise; a few steps of a set-point count by their size

_PROBE_STEPS = 60
# Leverage is a fit's standard error over the RMS error of one step, and at most 1 within the log.
_UNSEEN_LEVERAGE = 1e3
_SURE = 5.0  # standard errors, by which a command's effect must stand out
_WIDENING = 3.0  # standard errors
_DEEPER = 12  # at least so many more past measurements than the model's, if the log is long enough
_STEPS_IN_THE_TEST = 10  # for each unknown
_SPECK = 0.02  # half-widths


class NoEffectError(NoCertificateError):
    """The log does not show the commands at work, whatever a model fitted to it may say."""

    def __init__(self, message: str, cause: Cause = Cause.EXCITATION) -> None:
        super().__init__(message, cause)


def require_excitation(scaling: Scaling, transitions: Transitions) -> None:
    """Refuse a log in which an input is constant, or only answers the measurements."""
    if transitions.last_sent is not None:  # a mean holds some of the command before, so is foreseen
        transitions = replace(transitions, inputs=transitions.last_sent)
    windows = Windows.of(scaling, transitions, _FRESH + _OLDER).thinned()
    names = scaling.problem.inputs
    for name, values in zip(names, windows.inputs.T, strict=True):
        if len(values) and np.ptp(values) <= NEGLIGIBLE:
            raise NoCertificateError(
                f"Too little excitation: {name} never varied, so its effect is unknown. Record a "
                "log in which it does.",
                Cause.EXCITATION,
            )
    if len(windows) < steps_needed(windows) / 2:
        return  # too few to tell; `leverage` still refuses commands that follow the states exactly
    regressors, m = windows.regressors(), len(names)
    commands, before = regressors[:, -m - 1 : -1], np.delete(regressors, np.s_[-m - 1 : -1], axis=1)
    own, peak = _unexplained(before, commands)
    unforeseen, _ = _unexplained(before[:, _FRESH * windows.states.shape[1] :], commands)
    feedback = np.sqrt(np.maximum(unforeseen**2 - own**2, 0.0))
    driven = np.maximum(own, peak / _PEAK_OVER_RMS) + NEGLIGIBLE < _OWN_OVER_FEEDBACK * feedback
    if driven.any():
        raise NoCertificateError(
            f"Too little excitation: {names[int(driven.argmax())]} only follows the states, as "
            "under pure feedback (or each row's states already show that row's command), so the "
            "log cannot show what a command does. Record a log with a random dither on it, larger "
            "than what noise causes through the controller.",
            Cause.EXCITATION,
        )


def require_effect(scaling: Scaling, transitions: Transitions, history: int) -> None:
    """Refuse a log in which a command is not seen to move the machine.

    Under feedback, a command that does nothing still tells of the noise that it answered. So it
    must help to predict a state even beside many more past measurements than the model has: an
    F-test of Granger causality.
    """
    problem = scaling.problem
    for depth in range(history + max(history, _DEEPER), history - 1, -1):
        windows = Windows.of(scaling, transitions, depth)
        if len(windows) >= _STEPS_IN_THE_TEST * windows.unknowns:
            break
    if np.ptp(windows.states, axis=0).max() < _SPECK:
        raise NoEffectError(
            f"Too little excitation: no state moves over {_SPECK / 2:.0%} of its limits' width, so "
            "the log cannot show what the commands do inside them. Record the machine while it "
            "moves, and check the units of the limits."
        )
    windows, m = windows.thinned(), len(problem.inputs)
    table = np.c_[windows.regressors(), windows.targets()]
    table = np.delete(table, _older_commands(windows, history), axis=1)
    triangle = np.linalg.qr(table, mode="r")
    regressors, targets = np.hsplit(triangle, [-len(problem.states)])

    def squares(columns: Array) -> Array:
        model = np.linalg.lstsq(columns, targets, NEGLIGIBLE)[0]
        return np.asarray(((targets - columns @ model) ** 2).sum(axis=0))

    with_all = squares(regressors)
    variance = with_all / (len(windows) - regressors.shape[1]) + NEGLIGIBLE**2
    for place, name in enumerate(problem.inputs):
        own = depth * len(problem.states) + place + m * np.arange(history)
        explained = (squares(np.delete(regressors, own, axis=1)) - with_all) / variance
        if explained.max() < (np.sqrt(history) + _SURE) ** 2:
            raise NoEffectError(
                f"Too little excitation: {name} is not seen to move the machine. The states' own "
                "past predicts them as well without it. Check that the machine was free to move "
                "and took these commands, and record larger changes of them."
            )


def _older_commands(windows: Windows, history: int) -> slice:
    """Return the columns of the commands that lie further back than this history."""
    first = windows.history * windows.states.shape[1]
    return slice(first, first + (windows.history - history) * windows.inputs.shape[1])


def fit_uncertainty(model: TubeModel, gain: Array, rest: Array, examined: Examined) -> Array:
    """Return what to add to the error bound where a guard may go beyond the log. An estimate.

    Each input is probed, in the model, by a pulse and by a step as large as the limits
    allow. An input whose effect does not stand out from the fit's uncertainty is refused.
    """
    layout, whitening = model.layout, examined.fit.whitening @ model.lift
    at_rest = np.r_[(model.standing @ rest)[: layout.regressors], 1.0]
    worst = float(np.linalg.norm(whitening @ at_rest))
    for place, name in enumerate(model.scaling.problem.inputs):
        pulse, step, settled = _probes(model, gain, np.eye(layout.inputs)[place])
        leverages = [
            np.linalg.norm(path[:, : layout.regressors] @ whitening[:, :-1].T, axis=1).max()
            for path in (pulse, step, settled)
        ]
        effect = (np.abs(pulse[:, : layout.measured]) / (examined.rms + 1e-300)).max()
        if leverages[0] > max(1.0, effect / _SURE) or max(leverages) > _UNSEEN_LEVERAGE:
            raise NoCertificateError(
                f"Too little excitation: {name} hardly moved apart from the other signals, so the "
                "log cannot show what it does. Record a log with a larger random dither on it.",
                Cause.EXCITATION,
            )
        worst = max(worst, *leverages)
    return _WIDENING * max(worst - 1.0, 0.0) * examined.rms


def _unexplained(regressors: Array, targets: Array) -> tuple[Array, Array]:
    """Return the RMS and the peak of what least squares leaves of each target."""
    rest = targets - regressors @ least_squares(regressors, targets).theta.T
    freedom = regressors.shape[0] - regressors.shape[1]
    return np.sqrt((rest**2).sum(axis=0) / freedom), np.abs(rest).max(axis=0)


def _probes(model: TubeModel, gain: Array, direction: Array) -> list[Array]:
    """Return rows of `[z; u]`, from rest: after a pulse, during a step, and at its end."""
    law = np.vstack([np.eye(model.layout.size), gain])
    impulse = np.r_[np.zeros(model.layout.size), direction]
    pulse = [impulse]
    for _ in range(_PROBE_STEPS + model.history):
        pulse.append(law @ (model.motion @ pulse[-1]))
    settled = np.linalg.solve(np.eye(len(impulse)) - law @ model.motion, impulse)
    paths = np.array(pulse), np.cumsum(pulse, axis=0), settled[None]
    limits = model.limits
    return [path / np.abs(path @ limits.rows.T / limits.half).max() for path in paths]
