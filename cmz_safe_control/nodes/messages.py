"""Conversions between the plain classes' values and the package's messages."""

import math
from dataclasses import fields

import numpy as np
from builtin_interfaces.msg import Time
from cmz_safe_control_interfaces import msg
from cmz_safe_control_interfaces.action import LearnSafeGain

from ..files.certificate_file import certificate_to_json
from ..learning.goals import Goal, GoalResult, transitions_from_rows
from ..learning.learner_state import Offer
from ..model.problem import Problem
from ..supervisor.steps import Mode, Step, Withdrawal

# An epoch or a revision above this could not be raised within its uint64, so it is not believed.
HIGHEST_NUMBER = 2**63

_COPIED = [
    item.name for item in fields(Step) if item.name not in ("stamp", "state", "input", "mode")
]
_MODES = {mode.value: mode for mode in Mode}


def stamp_of(nanoseconds: int) -> Time:
    """Return a time as a stamp."""
    seconds, rest = divmod(nanoseconds, 10**9)
    return Time(sec=seconds, nanosec=rest)


def nanoseconds_of(stamp: Time) -> int:
    """Return a stamp as a time."""
    return int(stamp.sec * 10**9 + stamp.nanosec)


def step_to_message(step: Step) -> msg.Step:
    """Return the message for a step."""
    message = msg.Step(mode=step.mode.value, **{name: getattr(step, name) for name in _COPIED})
    message.header.stamp = stamp_of(step.stamp)
    message.state.fromlist(step.state.tolist())
    message.input.fromlist(step.input.tolist())
    return message


def step_from_message(message: msg.Step) -> Step:
    """Return the step in a message."""
    return Step(
        stamp=nanoseconds_of(message.header.stamp),
        state=np.array(message.state),
        input=np.array(message.input),
        mode=_MODES.get(message.mode, Mode.WAITING),
        **{name: getattr(message, name) for name in _COPIED},
    )


def announcement_to_message(news: Offer | Withdrawal, problem_digest: str) -> msg.Certificate:
    """Return the message for a certificate or a withdrawal."""
    message = msg.Certificate(epoch=news.epoch, problem_digest=problem_digest, contraction=math.nan)
    if isinstance(news, Withdrawal):
        message.withdrawal, message.collect = news.reason, news.collect
    else:
        message.json, message.revision = certificate_to_json(news.certificate), news.revision
        message.gain = news.certificate.gain.ravel().tolist()
        message.contraction = float(news.certificate.contraction)
    return message


def goal_from_message(message: LearnSafeGain.Goal, problem: Problem) -> Goal:
    """Return the goal in a message; raise InputError if it is malformed."""
    return Goal(
        adapt=message.adapt,
        method=message.method,
        contraction=message.contraction,
        source=message.source,
        samples=message.samples,
        data=transitions_from_rows(problem, message.states, message.inputs, message.next_states),
        timeout=message.timeout,
    )


def result_to_message(result: GoalResult) -> LearnSafeGain.Result:
    """Return the message for a goal's result."""
    message = LearnSafeGain.Result(
        cause=result.cause, message=result.message, samples=result.samples, contraction=math.nan
    )
    if result.certificate is not None:
        message.certified = True
        message.gain = result.certificate.gain.ravel().tolist()
        message.contraction = float(result.certificate.contraction)
        message.certificate_json = certificate_to_json(result.certificate)
    return message
