"""Reading a tube certificate's own keys."""

from typing import TYPE_CHECKING

from ... import capacity
from ...common.entries import Entry
from ...model.problem import DisturbanceEstimate, Problem
from .certificate import TubeCertificate
from .constraints import Backup
from .guarantee import Coverage, Estimate, ModelBox
from .model import TubeModel, scaling_of
from .ramp import Ramp

if TYPE_CHECKING:
    from .nonlinear.columns import Columns

KEYS = (
    *("history", "samples", "error", "changes", "decays", "plan_bound", "settling", "horizon"),
    *("coverage", "gain", "model", "evidence"),
)
KEYS_OF_FORMAT_3 = ("ramp", "fitted_changes", "bridge")
_MOST_DECAYS = 8


def read(root: Entry, problem: Problem) -> TubeCertificate:
    """Return the certificate in a file whose keys are known to be the right ones."""
    return read_as(TubeCertificate, root, problem)


def read_as(
    kind: type[TubeCertificate], root: Entry, problem: Problem, columns: "Columns | None" = None
) -> TubeCertificate:
    """Read the keys that a linear and a nonlinear tube share."""
    n, m = len(problem.states), len(problem.inputs)
    history = _count(root["history"], min(capacity.MAX_HISTORY, capacity.MAX_REGRESSORS // (n + m)))
    layout = problem.layout(history)
    of_terms = len(columns.terms) * columns.lags(history) if columns else 0
    shape = n, layout.regressors + of_terms + 1
    model = TubeModel(
        scaling_of(problem),
        history,
        root["model"].matrix(*shape),
        root["error"].vector(n),
        root["changes"].vector(n + m) if root["changes"].given else None,
        _ramp(root["ramp"], m) if root["ramp"].given else None,
        root["fitted_changes"].vector(m) if root["fitted_changes"].given else None,
        root["bridge"].matrix(n, n) if root["bridge"].given else None,
        columns,
    )
    decays = root["decays"].vector(None)
    if len(decays) > _MOST_DECAYS:
        raise root["decays"].wrong(f"a list of at most {_MOST_DECAYS} numbers")
    backup = Backup(
        root["gain"].matrix(m, layout.size),
        decays,
        root["plan_bound"].number(),
        root["settling"].number(),
    )
    ranges = ("lower", "upper", "changes")
    root["coverage"].check_keys(ranges)
    return kind(
        model,
        backup,
        _count(root["horizon"], capacity.MAX_HORIZON),
        _evidence(root["evidence"], problem, shape),
        Coverage(*(root["coverage"][key].vector(n + m) for key in ranges)),
        root["samples"].integer(),
    )


def _ramp(entry: Entry, m: int) -> Ramp:
    entry.check_keys(("rates", "gains", "coupled"))
    coupled = tuple(item.integer() for item in entry["coupled"].items("a list of inputs' places"))
    return Ramp(entry["rates"].vector(m), entry["gains"].vector(m), coupled)


def _evidence(entry: Entry, problem: Problem, shape: tuple[int, int]) -> ModelBox | Estimate:
    if isinstance(problem.disturbance, DisturbanceEstimate):
        entry.check_keys(("largest", "held_back", "passed"))
        largest = entry["largest"].vector(shape[0])
        return Estimate(largest, entry["held_back"].integer(), entry["passed"].integer())
    entry.check_keys(("lower", "upper"))
    return ModelBox(entry["lower"].matrix(*shape), entry["upper"].matrix(*shape))


def _count(entry: Entry, most: int) -> int:
    if not 1 <= entry.integer() <= most:
        raise entry.wrong(f"a whole number from 1 to {most:,}")
    return entry.integer()
