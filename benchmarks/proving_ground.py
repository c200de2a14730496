"""The proving ground's table: each machine under its judge, and the worst figures of some seeds."""

from collections.abc import Sequence

from cmz_safe_control import CmzError, Guard

from .ground.case import certify
from .ground.fence_judge import judge_fence
from .ground.machine import Machine
from .ground.machines import TUBE_MACHINES
from .ground.nonlinear_machines import NONLINEAR_MACHINES
from .ground.rover import Rover
from .ground.tube_judge import judge_tube
from .ground.verdict import Verdict
from .report import print_cells, print_heading, print_progress

_TUBES = TUBE_MACHINES | NONLINEAR_MACHINES
MACHINES: dict[str, type[Machine]] = {**_TUBES, "rover": Rover}
_COLUMNS = (
    "Machine",
    "Simulator",
    "Measured states, inputs",
    "Kind",
    "Limits crossed",
    "Reckless steps certified",
    "How near it got to a limit",
    "Set-point missed by",
    "Chatter",
    "Targets",
)


def prove(name: str, seed: int) -> Verdict:
    """Record a machine's log, learn a guard from it, and judge that guard."""
    if name in _TUBES:
        machine = _TUBES[name](seed)
        return judge_tube(machine, Guard(certify(machine, machine.record())))
    rover = Rover(seed)
    # The recording ends anywhere on open ground, so a second robot starts inside the room.
    return judge_fence(Rover(seed + 1), Guard(certify(rover, rover.record())))


def print_table(names: Sequence[str], seeds: Sequence[int]) -> list[str]:
    """Print a row for each machine. Return the runs that crossed a limit or had no guard."""
    print_heading(f"The proving ground, worst of seeds {', '.join(map(str, seeds))}", _COLUMNS)
    failures = []
    for place, name in enumerate(names):
        machine = MACHINES[name]
        if reason := machine.unavailable():
            print_cells(_row(name, [f"skipped: {reason}"]))
            continue
        verdicts = []
        for run, seed in enumerate(seeds, start=place * len(seeds) + 1):
            print_progress(f"{name}, seed {seed} ({run} of {len(names) * len(seeds)})")
            try:
                verdicts.append(prove(name, seed))
            except CmzError as error:
                failures.append(f"{name}, seed {seed}, has no guard: {error}")
                continue
            if crossed := verdicts[-1].figures["violations"]:
                failures.append(f"{name}, seed {seed}, was outside a limit in {crossed} samples")
        complete = len(verdicts) == len(seeds)
        print_cells(_row(name, _worst_figures(name, verdicts) if complete else ["no guard"]))
    return failures


def _row(name: str, figures: list[str]) -> list[str]:
    machine, kind = MACHINES[name], "Tube" if name in _TUBES else "Fence"
    kind = "Nonlinear tube" if name in NONLINEAR_MACHINES else kind
    sizes = f"{len(machine.states)}, {len(machine.inputs)}"
    cells = [machine.title, machine.simulator, sizes, kind, *figures]
    return cells + [""] * (len(_COLUMNS) - len(cells))


def _worst_figures(name: str, verdicts: list[Verdict]) -> list[str]:
    """A guard should let the machine near its limits, so the worst approach is the furthest."""
    values = {key: [each.figures[key] for each in verdicts] for key in verdicts[0].figures}
    if name in _TUBES:
        approach = f"{100 * min(values['reach']):.1f} %"
        of_tubes = [f"{max(values[key]):.3f}" for key in ("set_point_error", "chatter")]
    else:
        approach, of_tubes = f"{100 * max(values['clearance']):.1f} cm", ["", ""]
    missed = dict.fromkeys(key for verdict in verdicts for key in verdict.missed)
    return [
        f"{max(values['violations'])}",
        f"{100 * min(values['certified']):.1f} %",
        approach,
        *of_tubes,
        f"MISSED: {', '.join(missed)}" if missed else "met",
    ]
