"""A tube's file stands alone, and an altered one is rejected."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support.linear_machines import cart, chain_of_positions, estimated_cart, learned

from cmz_safe_control import (
    InputError,
    InvalidCertificateError,
    check_certificate,
    load_certificate,
    save_certificate,
)
from cmz_safe_control.files import certificate_file
from cmz_safe_control.kinds.registry import kind_of

TUBES = {
    "stated": lambda: learned(cart),
    "hidden": lambda: learned(chain_of_positions, 1),
    "estimated": lambda: learned(estimated_cart, count=1500),
}


def altered(certificate, path, key, change, forge=True):
    """Write a certificate with one entry changed, and with the digest that a forger would give."""
    document = json.loads(certificate_file.certificate_to_json(certificate), parse_int=float)
    *outer, last = key.split(".")
    place = document
    for name in outer:
        place = place[name]
    place[last] = np.asarray(change(np.array(place[last]))).tolist()
    if forge:
        document["digest"] = certificate_file._digest(
            json.loads(json.dumps(document), parse_int=float)
        )
    path.write_text(json.dumps(document))
    return path


@pytest.mark.parametrize("name", TUBES)
def test_a_tube_reads_back_bit_for_bit_checks_with_its_log_and_draws(name, tmp_path):
    built, log, certificate = TUBES[name]()
    save_certificate(certificate, tmp_path / "tube.json")
    again = load_certificate(tmp_path / "tube.json")
    assert again.to_dict() == certificate.to_dict()
    check_certificate(again, built.problem, log)
    kind_of(again.problem).draw(again, log, tmp_path / "tube.svg")
    assert "constraint tightening" in (tmp_path / "tube.svg").read_text()


@pytest.mark.parametrize(
    ("name", "key", "change", "message"),
    [
        ("stated", "error", lambda e: 0.99 * e, "error bound is less"),
        ("stated", "error", lambda e: 50 * e, "leaves no room"),
        ("stated", "model", lambda m: m + 1e-5, "error bound is less"),
        ("stated", "gain", lambda k: -k, "not settled"),
        ("stated", "horizon", lambda n: n // 2, "not settled"),
        ("stated", "settling", lambda e: e / 100, "not settled"),
        ("stated", "settling", lambda e: -e, "settling"),
        ("stated", "plan_bound", lambda b: 1e4 * b, "not settled"),
        ("stated", "decays", lambda d: d + 0.3, "decays"),
        ("stated", "changes", lambda _: np.ones(3), "changes are limited"),
        ("stated", "evidence.lower", lambda box: box + 1, "is empty"),
        ("stated", "problem.disturbance.bound", lambda w: 1.01 * w, "error bound is less"),
        ("hidden", "problem.history", lambda p: p + 1, "history is not"),
        ("estimated", "error", lambda e: e / 20, "less than the margin"),
        ("estimated", "evidence.passed", lambda _: 100, "hold-out"),
        ("estimated", "changes", lambda _: None, "changes are limited"),
    ],
)
def test_a_false_guarantee_is_rejected_even_with_a_matching_digest(
    name, key, change, message, tmp_path
):
    with pytest.raises(InvalidCertificateError, match=message):
        load_certificate(altered(TUBES[name]()[2], tmp_path / "tube.json", key, change))


@pytest.mark.parametrize(
    ("name", "key", "change"),
    [
        ("stated", "samples", lambda count: count + 1),
        ("stated", "coverage.upper", lambda most: most + 0.1),
        ("hidden", "evidence.upper", lambda box: box - 1e-7),
        ("estimated", "evidence.largest", lambda e: e / 2),
        ("estimated", "evidence.held_back", lambda count: count + 1),
        ("estimated", "coverage.changes", lambda most: 2 * most),
        ("estimated", "changes", lambda most: 2 * most),
    ],
)
def test_what_only_the_log_can_refute_is_refuted_by_it(name, key, change, tmp_path):
    _, log, certificate = TUBES[name]()
    with pytest.raises(InvalidCertificateError, match="altered"):
        load_certificate(altered(certificate, tmp_path / "tube.json", key, change, forge=False))
    forged = load_certificate(altered(certificate, tmp_path / "tube.json", key, change))
    assert "not checked" in " ".join(forged.describe(logs_checked=False))
    with pytest.raises(InvalidCertificateError):
        check_certificate(forged, transitions=log)


@pytest.mark.parametrize("name", TUBES)
def test_the_log_of_another_machine_does_not_support_it(name):
    built, _, certificate = TUBES[name]()
    other = replace(built, plant=built.plant * np.r_[[1] * len(built.plant), 1.3])
    with pytest.raises(InvalidCertificateError):
        check_certificate(certificate, transitions=other.record(1500))


@pytest.mark.parametrize(
    ("key", "change"),
    [
        ("horizon", lambda _: 10**9),
        ("history", lambda _: 1000),
        ("gain", lambda k: k[:, 1:]),
        ("decays", lambda _: np.full(1000, 0.5)),
        ("error", lambda _: "small"),
    ],
)
def test_a_malformed_tube_is_refused_by_its_key(key, change, tmp_path):
    with pytest.raises(InputError, match=key):
        load_certificate(altered(learned(cart)[2], tmp_path / "tube.json", key, change))
