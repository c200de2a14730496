"""Each kind's guard answers a recorded run as the release that recorded it did."""

import numpy as np
import pytest

from cmz_safe_control import Guard, load_certificate
from tools.project import ROOT

STORED = ROOT / "test" / "stored"
CERTIFICATES = {
    "contractive": "format_1/certificate_paper.json",
    **{
        name: f"format_2/{name}/certificate.json"
        for name in ("stated_tube", "estimated_tube", "fence")
    },
}


@pytest.mark.parametrize("name", CERTIFICATES)
def test_a_guard_gives_the_recorded_commands(name):
    certificate = load_certificate(STORED / CERTIFICATES[name])
    n, m = len(certificate.problem.states), len(certificate.problem.inputs)
    run = np.loadtxt(STORED / "format_2" / "runs" / f"{name}.csv", delimiter=",", skiprows=1)
    states, nominal, sent, flags = np.split(run, [n, n + m, n + 2 * m], axis=1)
    guard = Guard(certificate, retry_refused=True)
    answers = list(map(guard.step, states, nominal))
    assert np.array([answer.command for answer in answers]) == pytest.approx(sent, abs=1e-6)
    # That release certified a fence before unseen commands had left the driver's ramp.
    flags[: certificate.stopping.warm_up if name == "fence" else 0, 0] = 0
    assert [[answer.certified, answer.intervened] for answer in answers] == flags.tolist()
