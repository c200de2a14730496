"""Enclosing the equations of three masses on springs: six states and six parameters."""

import time
from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.linalg import expm

from cmz_safe_control import Prior
from cmz_safe_control.arrays import Array
from cmz_safe_control.model.enclosure import enclose

from .report import DisagreementError, Row, duration

_SAMPLE_TIME, _TARGET = 0.05, 5.0
_RANGES = {"k1": (8, 12), "k2": (4, 7), "k3": (3, 5), "m1": (1, 2), "m2": (0.5, 1), "m3": (1, 1.5)}
_A = [
    *np.eye(3, 6, 3).tolist(),
    ["-(k1 + k2) / m1", "k2 / m1", 0, "-0.2 / m1", 0, 0],
    ["k2 / m2", "-(k2 + k3) / m2", "k3 / m2", 0, "-0.2 / m2", 0],
    [0, "k3 / m3", "-k3 / m3", 0, 0, "-0.2 / m3"],
]
_B = [[0], [0], [0], ["1 / m1"], [0], [0]]


def measure(quick: bool) -> Iterator[Row]:
    began = time.perf_counter()
    found = enclose(Prior(_A, _B, _RANGES, "continuous"), _SAMPLE_TIME)
    seconds = time.perf_counter() - began
    models = [_sampled(*corner) for corner in product(*_RANGES.values())]
    if not all(map(found.contains, models[:: 8 if quick else 1])):
        raise DisagreementError("the prior leaves out an exact model")
    work = "Enclose a prior with six states and six parameters"
    yield Row(work, duration(seconds), target=duration(_TARGET), met=seconds < _TARGET)
    widths, true = np.ptp(found.bounding_box(), axis=0).sum(), np.ptp(models, axis=0).sum()
    cells = f"{widths:.3f}", f"{true:.3f}", f"{widths / true:.2f}x"
    yield Row("Its entries' summed ranges, against those of the corners' exact models", *cells)


def _sampled(k1: float, k2: float, k3: float, *masses: float) -> Array:
    springs = [[-k1 - k2, k2, 0], [k2, -k2 - k3, k3], [0, k3, -k3]]
    forces = np.c_[springs, -0.2 * np.eye(3), [1, 0, 0]]
    rates = np.vstack([np.eye(3, 7, 3), forces / np.array(masses)[:, None], np.zeros(7)])
    return np.asarray(expm(_SAMPLE_TIME * rates)[:6])
