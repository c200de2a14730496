"""Reading a fence certificate's own keys."""

from dataclasses import fields, replace

from ...common.entries import Entry
from ...errors import InputError
from ...model.fence import HOLONOMIC
from ...model.problem import Problem
from .bounds import HoldOut
from .certificate import FenceCertificate
from .holonomic import SIDEWAYS, axis_problem
from .response import DIRECTIONS, Response
from .stopping import Bound, Bounds, Stopping, Tail

KEYS = (
    "samples",
    "held_back",
    "covered",
    "fastest",
    "together",
    "pivot",
    "bounds",
    "jump",
    "responses",
)
_OPTIONAL = ("tail", "saturation")
KEYS_OF_FORMAT_3 = (*_OPTIONAL, "sideways", "all_together")
_CHANNELS = ("speed", "turn_rate")


def read(root: Entry, problem: Problem) -> FenceCertificate:
    """Return the certificate in a file whose keys are known to be the right ones."""
    assert problem.fence is not None
    drive = problem.fence.drive
    certificate = _axis(root, problem, drive)
    if drive != HOLONOMIC:
        if root["sideways"].given or root["all_together"].given:
            raise InputError("sideways and all_together are for a holonomic drive only")
        return certificate
    root["sideways"].check_keys((*KEYS, *_OPTIONAL))
    sideways = _axis(root["sideways"], axis_problem(problem, SIDEWAYS), drive)
    return replace(certificate, sideways=sideways, all_together=root["all_together"].number())


def _axis(root: Entry, problem: Problem, drive: str) -> FenceCertificate:
    root["responses"].check_keys(_CHANNELS)
    root["bounds"].check_keys(Bounds._fields)
    root["held_back"].check_keys(HoldOut._fields)
    stopping = Stopping(
        problem.sample_time,
        problem.input_delay,
        tuple(_response(root["responses"][name]) for name in _CHANNELS),
        tuple(root["covered"].vector(len(DIRECTIONS)).tolist()),
        tuple(root["fastest"].vector(len(DIRECTIONS)).tolist()),
        root["together"].number(),
        complex(*_pair(root["pivot"])),
        drive=drive,
    )
    if root["saturation"].given:
        saturation = root["saturation"].vector(len(DIRECTIONS))
        stopping = replace(stopping, saturation=tuple(saturation.tolist()))
    tail = Tail()
    if root["tail"].given:
        root["tail"].check_keys(Tail._fields)
        tail = Tail(*(root["tail"][name].number() for name in Tail._fields))
    return FenceCertificate(
        problem,
        stopping,
        Bounds(*(_bound(root["bounds"][name]) for name in Bounds._fields)),
        _pair(root["jump"]),
        HoldOut(*(root["held_back"][name].integer() for name in HoldOut._fields)),
        root["samples"].integer(),
        tail,
    )


def _response(entry: Entry) -> Response:
    entry.check_keys([field.name for field in fields(Response)])
    delay, gain, lag = (entry[name].number() for name in ("delay", "gain", "lag"))
    return Response(delay, gain, lag, _pair(entry["ramp"]), _pair(entry["braking"]))


def _bound(entry: Entry) -> Bound:
    entry.check_keys(Bound._fields)
    return Bound(*(entry[name].number() for name in Bound._fields))


def _pair(entry: Entry) -> tuple[float, float]:
    first, second = entry.vector(2).tolist()
    return first, second
