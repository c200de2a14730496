"""What limits are called in answers and messages."""

from ..sets.polytope import Polytope


def limit_names(limits: Polytope, names: tuple[str, ...], key: str) -> tuple[str, ...]:
    """Return a name for each row, such as "position <= 1" or "state_limits row 3"."""
    found = []
    for index, (row, side) in enumerate(zip(limits.H.tolist(), limits.h.tolist(), strict=True)):
        used = [k for k, weight in enumerate(row) if weight]
        weight = row[used[0]]
        simple = f"{names[used[0]]} {'<=' if weight > 0 else '>='} {side / weight + 0.0:g}"
        found.append(simple if len(used) == 1 else f"{key} row {index + 1}")
    return tuple(found)
