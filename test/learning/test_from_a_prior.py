"""A guard with no log, and the library as a notebook uses it."""

import json
import runpy
import sys
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from matplotlib.figure import Figure
from scipy.linalg import expm
from scipy.signal import StateSpace
from support import rig
from support.cases import CASES

import cmz_safe_control as cmz
from cmz_safe_control.gymnasium_wrapper import GuardWrapper
from cmz_safe_control.learning.coordinator import Coordinator
from cmz_safe_control.learning.goals import Goal, LearnerSettings
from cmz_safe_control.learning.jobs import JobRunner
from tools.project import ROOT

LIMITS, NOISE = np.array([1.0, 1.5]), np.array([1e-4, 2e-3])
EQUATIONS = [[0, 1], [0, "-friction / mass"]], [[0], ["1 / mass"]]
PRIOR = cmz.Prior(*EQUATIONS, {"mass": [1, 2], "friction": [0.1, 0.8]}, "continuous")
PROBLEM = cmz.Problem(0.05, ("x", "v"), ("f",), (-LIMITS, LIMITS), NOISE, ([-4], [4]), PRIOR)


def true_model(mass, friction):
    return expm(0.05 * np.array([[0, 1, 0], [0, -friction / mass, 1 / mass], [0, 0, 0]]))[:2]


def explored(certificate, truth, steps):
    guard, states, commands = cmz.Guard(certificate), [np.zeros(2)], []
    for sample in range(steps):
        answer = guard.step(states[-1], [4.0 if sample % 80 < 40 else -4.0])
        after = truth @ np.r_[states[-1], answer.command]
        states.append(after + 0.999 * NOISE * np.where((after > 0) == (sample % 7 > 0), 1, -1))
        commands.append(answer.command)
        assert answer.certified and (np.abs(states[-1]) <= LIMITS).all()
    return cmz.Transitions.from_run(states, commands)


@pytest.fixture(scope="module")
def first():
    return cmz.learn(PROBLEM)


@pytest.mark.parametrize(("mass", "friction"), [(2, 0.1), (1, 0.8), (1.3, 0.3)])
def test_the_first_log_is_guarded_and_narrows_the_parameters(first, mass, friction):
    assert first.parameter_ranges() == {"friction": (0.1, 0.8), "mass": (1, 2)}
    truth = true_model(mass, friction)
    later = cmz.learn(PROBLEM, explored(first, truth, 200))
    assert later.share_of_limits >= first.share_of_limits
    (least, most), (lightest, heaviest) = later.parameter_ranges().values()
    assert (
        least <= friction <= most < least + 0.1 and lightest <= mass <= heaviest < lightest + 0.05
    )
    assert np.hstack(later.nominal_model()) == pytest.approx(truth, abs=3e-3)


@pytest.mark.parametrize(
    ("changes", "told"), [({"prior": None}, "has no prior"), ({"history": 1}, "history")]
)
def test_a_problem_that_needs_a_log_says_so(changes, told):
    with pytest.raises(cmz.InputError, match=f"a log is needed.*{told}"):
        cmz.learn(replace(PROBLEM, **changes))


def test_a_prior_that_is_too_wide_or_meant_as_continuous_is_named(first):
    unknown_sign = cmz.Prior([[0, 1], [0, 0]], [[0], ["b"]], {"b": [-0.2, 1]}, "continuous")
    with pytest.raises(cmz.NoCertificateError, match="prior alone is too wide"):
        cmz.learn(replace(PROBLEM, prior=unknown_sign))
    mistaken = replace(PROBLEM, prior=cmz.Prior(*EQUATIONS, PRIOR.parameters))
    with pytest.raises(cmz.NoCertificateError, match="add `time: continuous`"):
        cmz.learn(mistaken, explored(first, true_model(1.3, 0.3), 30))


@pytest.mark.slow
def test_a_wide_prior_gets_nearly_as_large_a_set_as_a_gain_tuned_by_hand():
    ranges = {"slope": [0.5, 2], "mass": [0.8, 1.4]}
    prior = cmz.Prior([[0, 1], ["slope", -0.3]], EQUATIONS[1], ranges, "continuous")
    limits, forces = ([-1, -1], [1, 1]), ([-2], [2])
    hill = cmz.Problem(0.1, ("x", "v"), ("f",), limits, [0.002, 0.006], forces, prior)
    by_hand = cmz.certify_gain(hill, [[-4, -3]]).share_of_limits
    assert cmz.learn(hill).share_of_limits > 0.7 * by_hand


def test_the_learner_starts_from_equations_and_turns_to_the_loop_if_they_fail():
    for prior, phase in ((PRIOR, "adapting"), (PRIOR.within({"mass": (1, 1e4)}), "collecting")):
        problem = replace(PROBLEM, prior=prior)
        coordinator = Coordinator(problem, LearnerSettings(autostart=True))
        coordinator.finish(JobRunner(problem, 1)(coordinator.next_job(0.0)))
        assert coordinator.next_job(1.0) is None and coordinator.progress().phase == phase
    no_prior = Coordinator(rig.problem(), LearnerSettings())
    assert no_prior.submit(Goal(source="prior")).cause == "bad_goal"


def test_a_problem_and_its_certificate_are_saved_with_their_equations(first, tmp_path):
    cmz.save_problem(PROBLEM, tmp_path / "problem.yaml")
    cmz.save_certificate(first, tmp_path / "certificate.json")
    problem = cmz.load_problem(tmp_path / "problem.yaml")
    cmz.check_certificate(cmz.load_certificate(tmp_path / "certificate.json"), problem)
    stored = json.loads((tmp_path / "certificate.json").read_text())["problem"]["prior"]
    assert stored["B"] == [[0], ["1 / mass"]]
    assert not problem.same_machine(replace(PROBLEM, prior=PRIOR.within({"mass": (1, 1.9)})))


@pytest.mark.parametrize("folder", ["warehouse", "cart", "pendulum"])
def test_any_kind_of_problem_is_saved_whole(tmp_path, folder):
    problem = cmz.load_problem(ROOT / "config" / folder / "problem.yaml")
    cmz.save_problem(problem, tmp_path / "problem.yaml")
    assert cmz.load_problem(tmp_path / "problem.yaml").same_machine(problem)


def test_a_state_space_is_a_priors_centre_in_its_own_time():
    system = StateSpace([[0, 1], [0, -0.25]], [[0], [0.8]], np.eye(2), np.zeros((2, 1)))
    for each in (system, system.to_discrete(0.05)):
        problem = replace(PROBLEM, prior=cmz.Prior.around(each, 0, 1e-4))
        assert problem.prior.contains(true_model(1.25, 0.3125))
    with pytest.raises(cmz.InputError, match=r"every 0\.1 s, not 0\.05"):
        replace(PROBLEM, prior=cmz.Prior.around(system.to_discrete(0.1), 0, 0))
    with pytest.raises(cmz.InputError, match=r"Prior\.around"):
        replace(PROBLEM, prior=system)


def test_a_users_gain_is_certified_as_it_is_or_refused():
    certificate = cmz.certify_gain(PROBLEM, [[-4, -3]])
    cmz.check_certificate(certificate)
    assert certificate.gain == pytest.approx(np.array([[-4, -3]]))
    for mass, friction in ((1, 0.1), (2, 0.1), (2, 0.8)):
        for state in certificate.invariant_set.vertices() * (1 - 1e-9):
            after = true_model(mass, friction) @ np.r_[state, certificate.command(state)]
            assert certificate.contains(after + NOISE * np.sign(after))
    with pytest.raises(cmz.NoCertificateError, match="Check its sign"):
        cmz.certify_gain(PROBLEM, [[4, 3]])
    assert cmz.certify_gain(rig.problem(), [[0, -1]], rig.transitions()).covers_limits


def test_theorem_2_returns_the_papers_own_variables():
    problem = cmz.load_problem(CASES / "paper_t15" / "problem.yaml")
    log = cmz.load_log(CASES / "paper_t15" / "log.csv", problem)
    found = cmz.solve_theorem_2(problem, log)
    assert pytest.approx(np.eye(2), abs=1e-7) == found.steps.states.T @ found.V
    assert pytest.approx(found.gain) == found.steps.inputs.T @ found.V
    half_widths = np.ptp(problem.state_limits.bounding_box(), axis=0) / 2
    assert np.abs(found.V * half_widths).sum(axis=1).max() == pytest.approx(found.rho)
    assert cmz.learn(problem, log).contraction <= found.contraction < 1


@pytest.mark.parametrize(
    "path", ["format_2/estimated_tube", "format_2/fence", "format_2/stated_tube"]
)
def test_asking_a_guard_changes_nothing(path):
    folder = ROOT / "test" / "stored" / path
    certificate = cmz.load_certificate(folder / "certificate.json")
    log = cmz.load_log(folder / "log.csv", certificate.problem)[:40]
    asked, plain, verdicts = cmz.Guard(certificate), cmz.Guard(certificate), set()
    for state, command in zip(log.states, log.inputs, strict=True):
        verdicts |= {
            asked.would_pass(state, command + 50),
            verdict := asked.would_pass(state, command),
        }
        answer, other = asked.step(state, command), plain.step(state, command)
        assert (answer.command == other.command).all() and answer[1:] == other[1:]
        assert verdict == (answer.certified and not answer.intervened)
    assert verdicts == {False, True}


def test_sets_mix_and_draw_themselves():
    box, zonotope = cmz.Polytope.from_box([-1, -2], [1, 2]), cmz.Zonotope([[1, 1], [0, 1]], [0, 0])
    assert zonotope.minkowski_sum(box).support([1, 1]) == pytest.approx(6)
    assert zonotope.intersect(box).support([1, 1]) == pytest.approx(2)
    axes = Figure().subplots()
    for drawn, area in ((box, 8), (zonotope, 4), (zonotope.intersect(box), 3)):
        x, y = drawn.plot(axes).get_xy().T
        assert (x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2 == pytest.approx(area)
    for wrong in (
        lambda: box.minkowski_sum(zonotope),
        lambda: box.support([1]),
        lambda: zonotope.intersect(3),
    ):
        with pytest.raises(cmz.InputError):
            wrong()


class Carriage(gymnasium.Env):
    observation_space = gymnasium.spaces.Box(-10, 10, (2,), np.float64)
    action_space = gymnasium.spaces.Box(-4, 4, (1,), np.float32)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state = self.np_random.uniform(-0.1, 0.1, 2)
        return self.state, {}

    def step(self, action):
        assert action in self.action_space
        self.state = true_model(2, 0.1) @ np.r_[self.state, action]
        return self.state, 0.0, False, False, {}


@pytest.mark.filterwarnings("ignore:.*WARN")
def test_the_wrapper_passes_gymnasiums_checker_and_filters_each_episode(first):
    env = GuardWrapper(Carriage(), first)
    check_env(env)
    for _ in range(2):
        env.reset()
        steps = [env.step(np.float32([4])) for _ in range(60)]
        assert all(step[4]["guard"]["certified"] for step in steps)
        assert 0.8 < max(step[0][0] for step in steps) <= 1 and steps[-1][4]["guard"]["intervened"]
    narrow = Carriage()
    narrow.action_space = gymnasium.spaces.Box(-1, 1, (1,))
    with pytest.raises(cmz.InputError, match="inside the action space"):
        GuardWrapper(narrow, first)


@pytest.mark.slow
def test_the_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["example", str(tmp_path / "paper.png")])
    found = runpy.run_path(str(ROOT / "examples" / "the_paper.py"))["certificates"]
    shares = [certificate.share_of_limits for certificate in found.values()]
    assert shares[2] > max(shares[:2]) and (tmp_path / "paper.png").exists()
    runpy.run_path(str(ROOT / "examples" / "safe_training.py"))
    assert capsys.readouterr().out.partition("Under a guard")[2].count(" 0 crashes") == 6
