"""Terms: their text, where they are defined, their slopes, and the search for them."""

import numpy as np
import pytest
from support import nonlinear_machines as machines
from support.linear_machines import estimated_cart

from cmz_safe_control import InputError, Transitions
from cmz_safe_control.files.problem_file import problem_from_dict, problem_to_dict
from cmz_safe_control.kinds.tube.model import scaling_of
from cmz_safe_control.kinds.tube.nonlinear import compiled
from cmz_safe_control.kinds.tube.nonlinear.columns import Columns
from cmz_safe_control.model.term_search import find_terms

PROBLEM = {
    "sample_time": 0.1,
    "states": ["level", "flow rate"],
    "inputs": ["u"],
    "state_limits": {"lower": [0, -1], "upper": [2, 3]},
    "input_limits": {"lower": [-1], "upper": [1]},
    "disturbance": {"estimate": {}},
}
TRUTHS = {
    "sin(3 * level) * cos(u)": lambda a, b, u: np.sin(3 * a) * np.cos(u),
    "tan(u) - level / (2 + `flow rate`)": lambda a, b, u: np.tan(u) - a / (2 + b),
    "tanh(40 * `flow rate`)": lambda a, b, u: np.tanh(40 * b),
    "-u * abs(u)": lambda a, b, u: -u * np.abs(u),
    "1e-12 * exp(-9 / (level + 1))": lambda a, b, u: 1e-12 * np.exp(-9 / (a + 1)),
    "log(level + 0.5)^3": lambda a, b, u: np.log(a + 0.5) ** 3,
    "sqrt(level) + level^(3/2)": lambda a, b, u: np.sqrt(a) + a**1.5,
    "sqrt(abs(level - `flow rate`))": lambda a, b, u: np.sqrt(np.abs(a - b)),
    "u * sqrt(u * u + `flow rate`^2)": lambda a, b, u: u * np.hypot(u, b),
    "(level + 1)^u + (u + 2)^-2": lambda a, b, u: (a + 1) ** u + (u + 2) ** -2.0,
}


def problem_with(terms, **keys):
    return problem_from_dict(PROBLEM | {"terms": terms} | keys, "p.yaml")


@pytest.mark.parametrize("text", TRUTHS)
def test_the_slopes_of_a_term_enclose_it_over_any_box(text):
    scaling, random = scaling_of(problem_with([text])), np.random.default_rng(0)
    trends, size = random.normal(size=(1, 4)), 1e-12 if "1e-12" in text else 2.0
    tape = Columns(scaling, (text,), np.array([size]), trends).tape

    def column(points):
        true = TRUTHS[text](*(tape.origin + tape.unit * points).T)
        return true / size - points @ trends[0, :3] - trends[0, 3]

    centres = random.uniform(-1, 1, (300, 3))
    radii = 10 ** random.uniform(-4, -0.5, (300, 3))
    bounded = 0
    for centre, radius, (found,) in zip(
        centres, radii, compiled.expand(tape, centres, radii), strict=True
    ):
        slopes, doubts, (value, rest) = found[:3], found[3:6], found[6:]
        assert value == pytest.approx(column(centre[None])[0], abs=1e-12)
        moves = (centre + radius * random.uniform(-1.5, 1.5, (200, 3)).clip(-1, 1)).clip(
            -1, 1
        ) - centre
        missed = np.abs(column(centre + moves) - value - moves @ slopes)
        assert not (missed > np.abs(moves) @ doubts + rest + 1e-12).any()
        bounded += doubts @ radius + rest < 20 * missed.max() + 1e-9
    assert bounded > 200


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (["u^2", "log(level)"], r"terms\[1\], 'log\(level\)': it is undefined at level = 0"),
        (["sqrt(level - `flow rate`)"], "undefined at level = 2, flow rate = 3"),
        (["1 / (u - 0.3)"], "undefined .* u = 0.3,"),
        (["tan(level)"], "undefined near level = 1.571"),
        (["exp(1000 * level)"], "undefined at"),
        (["u^0.5"], "undefined at u = -1"),
        (["sin(levl)"], "unknown name 'levl' .did you mean 'level'.*states and inputs"),
        (["__import__('os')"], "may have only numbers"),
        (["2 u"], r"write every \* out"),
        (["sin(1)"], "is a constant"),
        (["u*u", "u * u"], r"repeats terms\[0\]"),
        ([3], "must be an expression"),
        ([], "auto, or a list of 1 to 24"),
        ([f"u^{k}" for k in range(2, 27)], "auto, or a list of 1 to 24"),
    ],
)
def test_a_bad_term_is_refused_by_name(terms, message):
    with pytest.raises(InputError, match=f"p.yaml: .*{message}"):
        problem_with(terms)


def test_terms_ask_for_a_nonlinear_tube_and_come_back_from_a_file():
    for terms in (" Auto", "sin(u)", [*TRUTHS]):
        problem = problem_with(terms)
        assert (problem.kind, problem.history) == ("nonlinear_tube", "auto")
        assert problem_from_dict(problem_to_dict(problem), "").same_machine(problem)
    assert not problem_with("auto").same_machine(problem_with("sin(u)"))


def test_terms_cannot_go_with_a_prior_or_without_input_limits():
    prior = {"A": [[1, 0], [0, 1]], "B": [[0], [1]], "A_radius": 0.1, "B_radius": 0.1}
    with pytest.raises(InputError, match="says that the machine is linear"):
        problem_with("auto", prior=prior)
    with pytest.raises(InputError, match="terms needs input_limits"):
        problem_with("auto", input_limits=None)


def test_the_search_finds_the_true_terms_and_no_others():
    random, x, states, commands = np.random.default_rng(0), np.array([1.0, 0.0]), [], []
    for _ in range(1500):
        states.append(x + random.normal(0, 1e-3, 2))
        commands.append(u := random.uniform(-1, 1, 1))
        x = np.array([0.8 * x[0] + 0.2 + 0.3 * x[1] * u[0], 0.5 * x[1] + u[0]])
    steps = Transitions.from_run(states, commands)
    assert find_terms(problem_with("auto"), steps) == ("`flow rate` * u",)


def test_the_search_takes_neither_a_hidden_state_nor_a_short_log_for_a_term():
    built = estimated_cart()
    assert find_terms(built.problem, built.record(1500)) == ()
    swing = machines.estimated_swing()
    assert find_terms(swing.problem, machines.tour(swing, 20)) == ()
