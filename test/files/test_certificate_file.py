import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.cases import case
from support.plants import true_contraction

from cmz_safe_control import (
    InputError,
    InvalidCertificateError,
    check_certificate,
    load_certificate,
    save_certificate,
)
from cmz_safe_control.files.certificate_file import (
    _digest,
    certificate_from_json,
    certificate_to_json,
)


def document(name="paper_t5"):
    return json.loads(certificate_to_json(case(name).certificate), parse_int=float)


@pytest.mark.parametrize("name", ["paper_t5", "skewed_3x2", "cartpole"])
def test_a_certificate_reads_back_bit_for_bit(name, tmp_path):
    certificate = case(name).certificate
    save_certificate(certificate, tmp_path / "c.json")
    loaded = load_certificate(tmp_path / "c.json")
    assert certificate_to_json(loaded) == certificate_to_json(certificate)
    check_certificate(loaded, case(name).problem, case(name).data)


def test_another_layout_or_encoding_is_the_same_certificate(tmp_path):
    text = json.dumps(document(), indent=4, sort_keys=True).replace("\n", "\r\n")
    (tmp_path / "c.json").write_text(text.replace(": 1.0,", ": 1,"), encoding="utf-16")
    assert np.array_equal(
        load_certificate(tmp_path / "c.json").gain, case("paper_t5").certificate.gain
    )


def test_an_edited_file_is_rejected_even_where_its_claim_would_check(tmp_path):
    edited = document()
    edited["model_set"]["parts"][0]["radii"][0] *= 0.99
    (tmp_path / "c.json").write_text(json.dumps(edited))
    with pytest.raises(InvalidCertificateError, match=r"c\.json.*altered"):
        load_certificate(tmp_path / "c.json")


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "line 1 is not JSON"),
        ("[" * 100_000, "nested too deeply"),
        ("[]", "must be a mapping"),
        ('{"format": 2, "news": 1}', "later release"),
        ('{"format": 1, "gian": 1}', "did you mean 'gain'"),
        ('{"format": 1, "format": 1}', "stands twice"),
    ],
    ids=range(6),
)
def test_a_malformed_file_names_its_fault(text, complaint):
    with pytest.raises(InputError, match=complaint):
        certificate_from_json(text)


@pytest.mark.slow
@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(st.data(), st.sampled_from(["paper_t5", "cart"]))
def test_any_edit_with_a_fresh_digest_is_refused_clearly_or_still_true(data, name):
    edited = document(name)
    parent, key = edited, data.draw(st.sampled_from(sorted(edited)))
    while isinstance(parent[key], dict | list) and parent[key] and data.draw(st.integers(0, 7)):
        parent = parent[key]
        keys = sorted(parent) if isinstance(parent, dict) else range(len(parent))
        key = data.draw(st.sampled_from(keys))
    leaves = st.none() | st.booleans() | st.floats() | st.floats(-2, 2) | st.text(max_size=3)
    parent[key] = data.draw(leaves | st.lists(leaves, max_size=3) | st.just({}))
    edited["digest"] = _digest(edited)
    with suppress(InputError, InvalidCertificateError):
        certificate = certificate_from_json(json.dumps(edited))
        check_certificate(certificate, case(name).problem, case(name).data)
        assert true_contraction(certificate, case(name).plant) <= certificate.contraction
