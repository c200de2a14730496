"""The pointer to a tube, for a problem that is too large for the contractive kind."""

from ...model.problem import Problem

_MOST_STATES_WITHOUT_HISTORY = 6  # past them, each try of the contractive kind takes long


def history_hint(problem: Problem) -> str:
    """Point to `history` if the problem is too large for the contractive kind; else say nothing."""
    size = problem.layout().size
    if (
        problem.history is not None
        or problem.fence is not None
        or size <= _MOST_STATES_WITHOUT_HISTORY
    ):
        return ""
    return (
        f"with {size} states{' and commands in flight' if problem.input_delay else ''}, the search "
        "for one gain and its set is slow and often fails. A tube is made for this size: add "
        "`history: auto` to the problem, or `history: 1` if the states are the whole state."
    )
