"""Certificates as JSON that stands alone."""

import hashlib
import json
from typing import Any

import numpy as np

from .. import capacity
from ..common.disk import PathLike, read_text, write_atomically
from ..common.entries import Entry
from ..errors import InputError, InvalidCertificateError
from ..kinds.base.certificate import AnyCertificate, check_certificate
from ..kinds.registry import KINDS, kind_of
from .problem_file import problem_from_dict, problem_to_dict

# Format 1 has no `kind`, and its readers refuse a key that they do not know.
_KIND_OF_FORMAT_1 = "contractive"
_FORMATS = (1, 2, 3)
# The keys of a problem, by their sections, that the readers of earlier formats do not know.
_PROBLEM_KEYS_OF_FORMAT_3 = {
    "": {"max_latency", "bridge_lost_states", "keep_out", "terms"},
    "prior": {"time", "parameters"},
    "fence": {"drive", "footprint", "map", "masks", "localization_error", "scans"},
}


def save_certificate(certificate: AnyCertificate, path: PathLike) -> None:
    """Write a certificate as JSON, with its problem.

    Args:
        certificate: A certificate of any kind.
        path: The file. Any earlier one is replaced in one step.

    Raises:
        InputError: The file cannot be written.
    """
    write_atomically(path, certificate_to_json(certificate))


def load_certificate(path: PathLike) -> Any:
    """Read a certificate, and check its guarantee as `check_certificate` does with no logs.

    Args:
        path: A JSON file from this release or an earlier one.

    Raises:
        InputError: The file cannot be read, or is malformed.
        InvalidCertificateError: The file was altered, or its guarantee does not hold.
    """
    text = read_text(path, capacity.MAX_CERTIFICATE_BYTES)
    certificate, intact = _parse(text, str(path))
    try:
        check_certificate(certificate)
    except InvalidCertificateError as error:
        altered = "" if intact else "; it was altered after it was issued"
        raise InvalidCertificateError(f"{path}: {error}{altered}") from None
    return _require_intact(certificate, intact, str(path))


def certificate_to_json(certificate: AnyCertificate) -> str:
    """Return the text of a certificate, one line for each key, which reads back bit for bit."""
    own = certificate.to_dict()
    problem = problem_to_dict(certificate.problem)
    version = max(kind_of(certificate.problem).format_for(own), _format_for(problem))
    *guarantee, evidence = own.items()
    document: dict[str, Any] = {"format": version}
    if version > 1:
        document["kind"] = certificate.kind
    # The bulky last key goes below all that a person may want to read.
    document.update([*guarantee, ("problem", problem), evidence])
    document["digest"] = _digest(json.loads(json.dumps(document), parse_int=float))
    lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in document.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def certificate_from_json(text: str, source: str = "the certificate") -> Any:
    """Read a text that is well formed and unaltered. The guarantee is still to be checked."""
    return _require_intact(*_parse(text, source), source)


def _format_for(problem: Any) -> int:
    for name, keys in _PROBLEM_KEYS_OF_FORMAT_3.items() if isinstance(problem, dict) else ():
        section = problem.get(name) if name else problem
        if isinstance(section, dict) and keys & section.keys():
            return 3
    return 1


def _require_intact(certificate: AnyCertificate, intact: bool, source: str) -> AnyCertificate:
    if not intact:
        raise InvalidCertificateError(
            f"{source}: it was altered after it was issued (its digest differs); learn it again"
        )
    return certificate


def _digest(document: dict[str, Any]) -> str:
    """Hash the content, whatever its layout. This shows accidents; it is no signature."""
    content = {key: value for key, value in document.items() if key != "digest"}
    text = json.dumps(content, sort_keys=True).replace("-0.0,", "0.0,").replace("-0.0]", "0.0]")
    return hashlib.sha256(text.encode()).hexdigest()


def _parse(text: str, source: str) -> tuple[AnyCertificate, bool]:
    try:
        if len(text) > capacity.MAX_CERTIFICATE_BYTES:
            raise InputError(f"it is larger than {capacity.MAX_CERTIFICATE_BYTES // 2**20} MiB")
        document = json.loads(text, parse_int=float, object_pairs_hook=_without_repeats)
        with np.errstate(all="ignore"):
            return _certificate(Entry(document)), document["digest"] == _digest(document)
    except json.JSONDecodeError as error:
        reason = f"line {error.lineno} is not JSON ({error.msg}); give a file that `learn` wrote"
    except RecursionError:
        reason = "it is nested too deeply to be a certificate"
    except InputError as error:
        reason = str(error)
    raise InputError(f"{source}: {reason}")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise InputError(f"the key {key[:60]!r} stands twice; keep one")
        mapping[key] = value
    return mapping


def _certificate(root: Entry) -> AnyCertificate:
    if not isinstance(root.value, dict):
        raise root.wrong("a mapping, as `learn` writes it")
    version = root["format"].integer()
    if version not in _FORMATS:
        raise InputError("format must be 1, 2 or 3; a later format needs a later release")
    kind = root["kind"].value if version > 1 or root["kind"].given else _KIND_OF_FORMAT_1
    if not isinstance(kind, str) or kind not in KINDS:
        raise root["kind"].wrong(f"one of {', '.join(KINDS)} (another needs a later release)")
    own = KINDS[kind]()
    if version != (needed := max(own.format_for(root.value), _format_for(root["problem"].value))):
        raise InputError(f"format must be {needed} for a {kind} certificate with these keys")
    root.check_keys(("format", "kind", *own.keys, *own.later_keys, "problem", "digest"))
    root["digest"].text()
    if root["samples"].integer() < 0:
        raise root["samples"].wrong("a count")
    problem = problem_from_dict(root["problem"].value, "problem")
    if problem.kind != kind:
        raise InputError(f"its problem asks for a {problem.kind} certificate, not a {kind}")
    return own.read(root, problem)
