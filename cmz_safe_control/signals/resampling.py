"""From recorded signals to transitions one sample apart, without inventing any."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..model.problem import Problem
from ..model.transitions import Transitions
from .losses import LogFacts
from .reading_errors import with_phase_errors
from .recording import Mask, Recording, converted, with_steering
from .run_sampler import RunSampler
from .sample_period import (
    SamplePeriod,
    check_sample_period,
    in_time_order,
    runs,
    usual_step,
    without_repeats,
)

_FEW_STEPS = 0.02  # a smaller share lost between commands is a dropout, not a silent publisher


@dataclass(frozen=True)
class Resampled:
    """`clipped` marks the steps during any part of which a command exceeded the input limits."""

    transitions: Transitions
    clipped: Mask
    facts: LogFacts


def in_order(parts: list[Transitions]) -> Transitions:
    """Return the parts as one. A lone part, which may be long, is not copied."""
    return parts[0] if len(parts) == 1 else Transitions.concatenate(parts)


def resample(recording: Recording, problem: Problem) -> Resampled:
    """Return the recording's transitions, with notes on all that was done to it.

    Records at the sample rate are taken as they are. From faster ones, states are interpolated on
    a grid and commands are averaged over each interval. Slower states are refused.
    """
    notes, count = list(recording.notes), len(recording.states)
    late = problem.log.commands_late
    signals = [
        *recording.states,
        *(replace(s, times=s.times - late) if late else s for s in recording.commands),
    ]
    signals = [converted(in_time_order(s, notes), recording, problem) for s in signals]
    signals[count:] = with_steering(signals[count:], recording, problem)
    signals = [without_repeats(signal, notes) for signal in signals]
    periods = [SamplePeriod.of(signal, problem) for signal in signals]
    for signal, period in zip(signals[:count], periods, strict=False):
        check_sample_period(signal, period, notes)
    reference = max(range(count), key=lambda i: (periods[i].at_sample_rate, periods[i].step))
    spacing = usual_step(signals[reference].times) or problem.sample_time
    facts = LogFacts(
        recording.paths[0], spacing, recording.untimed, recording.stamp_lead, recording.delivery
    )
    sampler = RunSampler(recording, problem, periods, reference, facts)
    parts = [part for run in runs(signals, notes) if (part := sampler.steps_of(*run)) is not None]
    if facts.lost_to_silence < _FEW_STEPS * facts.possible_steps:
        facts.lost_to_silence = 0
    notes = list(dict.fromkeys([*notes, *facts.notes()]))
    if not sum(len(steps) for steps, _ in parts):
        raise InputError(
            f"no unbroken segment lasts {problem.input_delay + 1} sample(s) of "
            f"{problem.sample_time:g} s; record for longer, or check sample_time and the unit of "
            "time" + "".join(f"; {note}" for note in notes)
        )
    transitions = replace(
        in_order([steps for steps, _ in parts]),
        notes=tuple(f"{recording.name}: {note}" for note in notes),
        frames=recording.frames,
    )
    commands = zip(signals[count:], periods[count:], strict=True)
    # Rows that are faster than the samples show by themselves when a command may have changed.
    if not any(signal.is_polled and not period.at_sample_rate for signal, period in commands):
        transitions = with_phase_errors(problem, transitions, recording.name)
    return Resampled(transitions, np.concatenate([clipped for _, clipped in parts]), facts)
