"""From a true plant, through a file as a logger writes it, to a certificate and the plant again."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.linalg import expm

from cmz_safe_control import Guard, NoCertificateError, Transitions, check_certificate, load_log
from cmz_safe_control.errors import ContradictionError
from cmz_safe_control.files.problem_file import problem_from_dict
from cmz_safe_control.kinds.registry import synthesise
from cmz_safe_control.model.identification import identify
from cmz_safe_control.model.provenance import unsupported_by
from cmz_safe_control.model.rounding import Digits

SAMPLE, TICKS, SAMPLES = 0.05, 50, 250
LOGGERS = {  # the first tick that is logged, and the ticks between rows
    "in step": (0, 50),
    "after each command": (5, 50),
    "fast": (0, 10),
    "fast, out of phase": (24, 10),
    "a little faster": (7, 33),
    "much faster": (3, 7),
    "late by chance": (0, 50),
    "barely faster": (24, 47),  # too coarse for a tube
}


@dataclass
class Machine:
    """A mass on a spring, or a lag, whose drive clips at ±2 and whose position may be far out."""

    seed: int

    def __post_init__(self):
        rng = self.rng = np.random.default_rng(self.seed)
        flow = [[0, 1, 0], [-rng.uniform(0, 2), -rng.uniform(0.2, 2), rng.uniform(1, 2)], [0, 0, 0]]
        lag = [[-rng.uniform(0, 4), rng.uniform(1, 3)], [0, 0]]
        flow = np.array(flow if self.seed % 2 else lag)
        self.n = n = len(flow) - 1
        self.plant, self.tick = expm(flow * SAMPLE)[:n], expm(flow * SAMPLE / TICKS)[:n]
        self.bound = np.array([0.001, 0.005])[-n:]
        self.origin = np.r_[rng.choice([0, 300, 5_411_234]), np.zeros(n - 1)]

    def problem(self, **more):
        stated = {
            "sample_time": SAMPLE,
            "states": ["a", "b"][: self.n],
            "inputs": ["u"],
            "state_limits": {"lower": [*self.origin - 1], "upper": [*self.origin + 1]},
            "input_limits": {"lower": [-2], "upper": [2]},
            "disturbance": {"bound": [*self.bound]},
            "operating_point": {"state": [*self.origin], "input": [0]},
        }
        return problem_from_dict(stated | more, "machine")

    def write(self, path, logger):
        rng, state, rows = self.rng, np.zeros(self.n), []
        for sample in range(SAMPLES):
            aim = 0.7 * np.sin(sample / 12)
            sent = rng.uniform(-1, 1) + 2 * (aim - state[0]) - state[1:].sum()
            sent = 3 * np.sign(sent) if rng.random() < 0.05 else sent
            disturbance = 0.8 * self.bound * rng.uniform(-1, 1, self.n) / TICKS
            for tick in range(TICKS):
                rows.append([(sample + tick / TICKS) * SAMPLE, *state + self.origin, sent])
                state = self.tick @ np.append(state, min(max(sent, -2), 2)) + disturbance
        first, spacing = LOGGERS[logger]
        digits = f"%.{len(str(int(self.origin[0]))) + 3}g"
        form = ["%.3f", *[rng.choice([digits, "%.3f"])] * self.n, rng.choice(["%.2f", "%.4g"])]
        header = ",".join(["time", *self.problem().states, "u"])
        ticks = np.arange(first, len(rows), spacing)
        ticks += rng.integers(0, 4, len(ticks)) * (logger == "late by chance")
        np.savetxt(path, np.array(rows)[ticks], form, ",", header=header, comments="")
        return path

    def largest_after_a_certified_command(self, guard):
        """Drive at each limit in turn, with the disturbance acting in the same direction."""
        state, largest = np.zeros(self.n), 0.0
        for sample in range(160):
            side = 1 if sample < 70 else -1
            answer = guard.step(state + self.origin, [2.0 * side])
            state = self.plant @ np.r_[state, answer.command] + side * self.bound
            largest = max(largest, np.abs(state).max() * answer.certified)
        return largest


@pytest.mark.parametrize("logger", LOGGERS)
@pytest.mark.parametrize("seed", range(3))
def test_the_true_plant_stays_in_the_model_set(tmp_path, seed, logger):
    machine = Machine(seed + 10 * len(logger))
    problem = machine.problem()
    steps = load_log(machine.write(tmp_path / "log.csv", logger), problem)
    assert identify(problem, steps).contains(machine.plant)


@pytest.mark.parametrize("kind", [{}, {"history": 1}], ids=["contractive", "tube"])
@pytest.mark.parametrize(("seed", "logger"), list(enumerate(LOGGERS))[:-1])
def test_a_certificate_from_such_a_file_holds_on_the_true_plant(tmp_path, seed, logger, kind):
    machine = Machine(seed)
    problem = machine.problem(**kind)
    steps = load_log(machine.write(tmp_path / "log.csv", logger), problem)
    assert any("clipped" in note for note in steps.notes)
    certificate = synthesise(problem, steps)
    check_certificate(certificate, problem, steps)
    assert 0.5 < machine.largest_after_a_certified_command(Guard(certificate)) <= 1


@pytest.mark.parametrize("seed", range(2))
def test_a_tube_with_a_hidden_state_holds_the_true_plant_from_a_rounded_clipped_log(tmp_path, seed):
    rng, origin, bound = np.random.default_rng(seed), 5_411_234.0, 5e-4
    plant = np.array([rng.uniform(1.1, 1.3), -0.45, 0.08, rng.uniform(0.1, 0.2)])
    seen, acted, rows = [0.0, 0.0], [0.0], []
    for sample in range(400):
        sent = rng.uniform(-2.2, 2.2)
        rows.append([sample * SAMPLE, origin + seen[-1], sent])
        acted.append(np.clip(sent, -2, 2))
        seen.append(plant @ [*seen[:-3:-1], *acted[-2:]] + bound * rng.uniform(-1, 1))
    machine = Machine(0)
    machine.origin, machine.bound = np.array([origin]), np.array([bound])
    problem = machine.problem(history=2)
    steps = load_log(saved(tmp_path / "log.csv", rows, "t a u", "%.2f %.10g %.2f"), problem)
    certificate = synthesise(problem, steps)
    check_certificate(certificate, problem, steps)
    guard, certified = Guard(certificate), []
    seen, acted = [0.0, 0.0], [0.0]
    for sample in range(80):
        side = 1 if sample < 40 else -1
        answer = guard.step([origin + seen[-1]], [2.0 * side])
        acted.append(answer.command[0])
        seen.append(plant @ [*seen[:-3:-1], *acted[-2:]] + bound * side)
        certified += [abs(seen[-1])] * answer.certified
    assert len(certified) > 75 and 0.9 < max(certified) <= 1


def exact_rows(machine, lengths):
    """Return a row for each tick, and the tick of each command, held for so many ticks."""
    state, rows = np.zeros(machine.n), []
    for length in lengths:
        sent = np.clip(machine.rng.uniform(-1.5, 1.5) - state.sum(), -2, 2)
        disturbance = 0.8 * machine.bound * machine.rng.uniform(-1, 1, machine.n) / TICKS
        for _ in range(length):
            rows.append([len(rows) * SAMPLE / TICKS, *state, sent])
            state = machine.tick @ np.append(state, sent) + disturbance
    return np.array(rows), np.cumsum(lengths) - lengths


def saved(path, rows, header, form="%.9g"):
    np.savetxt(path, rows, form, header=header)
    return path


@pytest.fixture(params=[1, 3])
def spring(request):
    machine = Machine(request.param)
    machine.origin = np.zeros(2)
    return machine


def test_a_loop_that_jitters_keeps_the_true_plant(tmp_path, spring):
    rows, sent = exact_rows(spring, TICKS + spring.rng.integers(-4, 5, SAMPLES))
    steps = load_log(saved(tmp_path / "log.csv", rows[sent], "t a b u"), spring.problem())
    assert identify(spring.problem(), steps).contains(spring.plant)


def test_commands_polled_into_a_file_of_their_own_keep_the_true_plant(tmp_path, spring):
    rows, _ = exact_rows(spring, np.full(SAMPLES, TICKS))
    states = saved(tmp_path / "states.csv", rows[3::20, :3], "t a b")
    commands = saved(tmp_path / "commands.csv", rows[6::10, ::3], "t u")
    steps = load_log([states, commands], spring.problem())
    assert identify(spring.problem(), steps).contains(spring.plant)


def test_a_state_with_a_few_levels_is_rounded_though_the_command_has_many_digits(tmp_path, spring):
    rows, sent = exact_rows(spring, np.full(SAMPLES, TICKS))
    path = saved(tmp_path / "log.csv", rows[sent], "t a b u", "%.2f %.1f %.1f %.6f")
    assert np.allclose(load_log(path, spring.problem()).errors[:, :2], 0.05)


def test_a_logger_that_slides_past_the_commands_is_refused_as_such(tmp_path, spring):
    rows, _ = exact_rows(spring, np.full(SAMPLES, TICKS))
    ticks = (1.008 * TICKS * np.arange(SAMPLES - 5)).astype(int)
    steps = load_log(saved(tmp_path / "log.csv", rows[ticks], "t a b u"), spring.problem())
    with pytest.raises(NoCertificateError, match="rounding and timing"):
        identify(spring.problem(), steps)


@pytest.mark.parametrize("history", ["auto", 2])
def test_rows_out_of_phase_are_noticed_under_any_history(tmp_path, spring, history):
    rows, sent = exact_rows(spring, np.full(SAMPLES, TICKS))
    for late in (0, 5):
        path = saved(tmp_path / "log.csv", rows[sent + late], "t a b u")
        notes = load_log(path, spring.problem(history=history)).notes
        assert any("before its logged time" in note for note in notes) == bool(late)


def test_a_set_that_left_latency_and_jitter_to_the_disturbance_still_verifies(tmp_path, spring):
    rows, sent = exact_rows(spring, np.full(SAMPLES, TICKS))
    stamped = rows[sent] + np.outer(spring.rng.uniform(0, 1e-3, SAMPLES), [1, 0, 0, 0])
    states = saved(tmp_path / "states.csv", stamped[:, :3], "t a b", "%.17g")
    commands = saved(tmp_path / "commands.csv", rows[sent, ::3] + [2e-3, 0], "t u", "%.17g")
    steps = load_log([states, commands], spring.problem())
    assert steps.errors[:, 2:].max(axis=0).min() > 1e-4
    stored = identify(spring.problem(), replace(steps, errors=None, jitter=None))
    assert unsupported_by(stored, steps) is None
    assert "as exact" in unsupported_by(stored, replace(steps, jitter=None))


def test_ten_digits_far_from_zero_are_allowed_for_in_steps_from_no_log():
    machine = Machine(0)
    machine.origin = np.array([5_411_234.0])
    states, commands = machine.rng.uniform(-1, 1, (2, 200, 1))
    following = np.c_[states, commands] @ machine.plant.T + machine.bound * np.sign(states)
    before, after = ((part + machine.origin).round(3) for part in (states, following))
    steps = Transitions.from_steps(before, commands, after)
    assert identify(machine.problem(), steps).contains(machine.plant)


def test_a_log_too_coarse_to_bound_a_model_is_refused_as_such(tmp_path):
    machine, path = Machine(0), tmp_path / "log.csv"
    machine.origin = np.zeros(1)
    commands = machine.rng.uniform(-2, 2, 400)
    np.savetxt(path, np.c_[np.arange(400) / 100, np.sin(np.arange(400)), commands], header="t a u")
    with pytest.raises(NoCertificateError, match="rounding and timing") as caught:
        identify(machine.problem(), load_log(path, machine.problem()))
    assert not isinstance(caught.value, ContradictionError)


@pytest.mark.parametrize("form", ["{:.3f}", "{:.4g}", "{:.2e}", "{:.0f}", "{:.10g}"])
def test_rounding_is_bounded_closely_whatever_the_format(form):
    rng = np.random.default_rng(0)
    values = rng.normal(size=300) * 10.0 ** rng.integers(-2, 5, 300)
    cells = [form.format(value) for value in values]
    read = np.array(cells, dtype=float)
    shares = np.abs(read - values) / Digits.of(cells).rounding(read)
    assert shares.max() <= 1 + 1e-4 and shares.mean() > 0.3
