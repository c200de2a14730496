import re

import numpy as np
import pytest
from matplotlib import rc_context
from support.small_problems import cart

from cmz_safe_control.common.pictures import picture
from cmz_safe_control.diagnosis.causes import learn
from cmz_safe_control.errors import InputError
from cmz_safe_control.kinds.registry import kind_of
from cmz_safe_control.model.transitions import Transitions
from cmz_safe_control.sets.outline import outline


def certified(names, **changes):
    """Each state halves by itself, and feels a tenth of the input."""
    n, random = len(names), np.random.default_rng(0)
    problem = cart(
        states=names,
        state_limits={"lower": [-1] * n, "upper": [2] * n},
        input_limits={"lower": [-1], "upper": [1]},
        disturbance={"bound": [0.001] * n},
        **changes,
    )
    states, inputs = np.hsplit(random.uniform(-1, 1, (60, n + 1)), [n])
    data = Transitions.from_steps(states, inputs, 0.5 * states + 0.1 * inputs)
    return learn(problem, data), data


@pytest.mark.parametrize(
    ("names", "changes"),
    [
        (["$\\oops{$"], {"operating_point": {"input": "learn"}}),
        (["level"], {"input_delay": 1}),
        (["位置", "_b"], {}),
        (list("abcdefg"), {}),
    ],
)
def test_every_state_and_every_interval_is_drawn_with_names_as_text(tmp_path, names, changes):
    certificate, data = certified(names, **changes)
    with rc_context({"svg.fonttype": "none"}):
        kind_of(certificate.problem).draw(certificate, data, tmp_path / "plot.svg")
    texts = re.findall(r">([^<>]+)</text>", (tmp_path / "plot.svg").read_text())
    assert {"state limits", "logged states", *(f"next {name}" for name in names)} <= set(texts)
    written = np.array([text.split(" ± ") for text in texts if " ± " in text], dtype=float)
    lower, upper = certificate.model_set.bounding_box()
    assert written[:, 0] == pytest.approx(((upper + lower) / 2).ravel(), abs=1e-4)
    assert written[:, 1] == pytest.approx(((upper - lower) / 2).ravel(), rel=0.06)


def test_the_ending_chooses_the_format(tmp_path):
    for name, start in (("a.PNG", b"\x89PNG"), ("b", b"\x89PNG"), ("c.pdf", b"%PDF")):
        with picture(tmp_path / name, 1, 1):
            pass
        assert (tmp_path / name).read_bytes().startswith(start)
    with pytest.raises(InputError, match="must end in"), picture(tmp_path / "d.doc", 1, 1):
        pass


def test_an_outline_does_not_depend_on_units():
    square = np.array([[0, 0], [1, 1], [0.5, 0.5], [0, 1], [1, 0]]) * [1e-9, 1e9]
    assert sorted(outline(square).tolist()) == sorted(np.delete(square, 2, axis=0).tolist())
