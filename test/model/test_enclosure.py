"""Priors from equations, held against scipy's matrix exponential."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

from cmz_safe_control import InputError, Prior, Problem
from cmz_safe_control.model.enclosure import enclose

PLANTS = {
    "stiff": (
        [[0, 1, 0], [0, "-0.01 / J", "k / J"], [0, "-k / L", "-R / L"]],
        [[0], [0], ["1 / L"]],
        {"J": [0.008, 0.012], "R": [0.9, 1.2], "k": [0.09, 0.11], "L": [1e-5, 2e-5]},
    ),
    "oscillating": (
        [[0, 1], ["-w^2", "-2 * z * w"]],
        [[0], ["w**2"]],
        {"w": [80, 130], "z": [0, 0.1]},
    ),
    "badly scaled": (
        [[0, 1e6], ["-k * 1e-5", "-1 / sqrt(m)"]],
        [[0], ["1e-9 / m"]],
        {"k": [1, 3], "m": [0.5, 2]},
    ),
    "wide": ([[0, 1], [0, "-b / m"]], [[0], ["1 / m"]], {"b": [0, 2], "m": [0.1, 10]}),
    "functions": (
        [["-exp(a) * cos(t)", "tan(t)"], ["log(c) - pi", "sin(3 * t)"]],
        [["c ** a"], ["a ** 3"]],
        {"a": [-1, 1], "c": [0.5, 2], "t": [-0.8, 1.1]},
    ),
}


def exact(plant, values, sample_time):
    names = vars(math) | values
    top = [
        [eval(str(e).replace("^", "**"), names) for e in a + b]
        for a, b in zip(*plant[:2], strict=True)
    ]
    top = np.array(top, dtype=float)
    return expm(sample_time * np.pad(top, ((0, top.shape[1] - len(top)), (0, 0))))[: len(top)]


def check_holds(plant, sample_time, random):
    """Each model must lie within the remainder of the plane at its own parameters."""
    found = enclose(Prior(*plant, time="continuous"), sample_time)
    names = sorted(plant[2])
    count, (low, high) = len(names), np.array([plant[2][name] for name in names]).T
    remainder, models = np.abs(found.generators[count:]).sum(axis=0), []
    for factors in (*product((-1, 0, 1), repeat=count), *random.uniform(-1, 1, (100, count))):
        values = (low + high + np.array(factors) * (high - low)) / 2
        models.append(exact(plant, dict(zip(names, values.tolist(), strict=True)), sample_time))
        error = models[-1] - found.center - np.tensordot(factors, found.generators[:count], 1)
        assert (np.abs(error) <= remainder + 1e-13 * np.abs(models[-1])).all()
    assert all(found.contains(model, 1e-7) for model in models[::9])
    return np.ptp(found.bounding_box(), axis=0), np.ptp(models, axis=0)


@pytest.mark.parametrize("name", PLANTS)
def test_every_sampled_model_is_held_and_little_else(name):
    widths, true = check_holds(PLANTS[name], 0.05, np.random.default_rng(0))
    assert widths.sum() < 1.4 * true.sum()


@pytest.mark.parametrize("seed", range(10))
def test_random_plants_in_random_units_are_held(seed):
    random = np.random.default_rng(seed)
    units, forms = 10.0 ** random.uniform(-3, 3, 4), ("p", "q", "p * q", "p / q", "1 / q**2", "1")
    table = [
        [
            f"{random.normal(0, 5) * units[i] / units[j]:.6g} * {random.choice(forms)}"
            for j in range(4)
        ]
        for i in range(3)
    ]
    table[0][0] = "-p / q"
    plant = [row[:3] for row in table], [row[3:] for row in table], {"p": [-1, 2], "q": [0.6, 1.5]}
    check_holds(plant, random.choice([0.01, 0.1]), random)


def test_radii_of_continuous_entries_are_held():
    centre, random = np.array([[0, 1, 0], [-4, -0.5, 2.0]]), np.random.default_rng(0)
    found = enclose(Prior(centre[:, :2], centre[:, 2:], None, "continuous", 0.3, 0.1), 0.1)
    for signs in random.choice([-1, 1], (40, 2, 3)):
        top = centre + signs * [0.3, 0.3, 0.1]
        assert found.contains(expm(0.1 * np.pad(top, ((0, 1), (0, 0))))[:2])


def test_another_sample_time_is_enclosed_anew():
    prior = Prior([["-a"]], [[1]], {"a": [1, 1.1]}, "continuous")
    problem = Problem(0.1, ("x",), ("u",), ([-1], [1]), [0.01], prior=prior)
    slower = replace(problem, sample_time=1.0)
    assert slower.prior.contains([[math.exp(-1), 1 - math.exp(-1)]])
    assert replace(problem, prior=None).equations is None


@pytest.mark.parametrize(
    ("entry", "told"),
    [
        ("1 / mass", "near a pole; narrow the range of mass"),
        ("1 / (mass - 0.3) ** 2", "near a pole"),
        ("tan(mass)", "near a pole"),
        ("sqrt(mass)", "not finite and real"),
        ("mass / 0", "not finite"),
        ("mas", "unknown name 'mas' .did you mean 'mass'"),
        ("__import__('os').getcwd()", "may have only"),
        ("mass.real", "may have only"),
        ("2 mass", r"write every \* out"),
        ("-" * 50 + "mass", "nested over 40"),
        ("(" * 400 + "mass" + ")" * 400, "may have only"),
        ("mass + " * 200 + "1", "over 1,000 characters"),
        ("9 ** 9 ** 9 * mass", "not finite"),
    ],
)
def test_a_bad_entry_is_refused_by_name(entry, told):
    with pytest.raises(InputError, match=rf"prior\.B\[0\]\[0\].*{told}"):
        enclose(Prior([[0]], [[entry]], {"mass": [-1, 2]}, "continuous"), 0.1)


def test_a_parameter_may_be_a_python_keyword_and_a_model_may_not_explode():
    found = enclose(Prior([["lambda"]], [["µ"]], {"lambda": [0, 1], "µ": 2}), 0.1)
    assert np.ravel(found.bounding_box()) == pytest.approx([0, 2, 1, 2], abs=1e-9)
    with pytest.raises(InputError, match="grows too fast"):
        enclose(Prior([["a"]], [[1]], {"a": [1e4, 2e4]}, "continuous"), 1.0)
