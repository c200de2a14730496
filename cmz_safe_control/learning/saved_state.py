"""What the controller and the learner keep on disk to resume after a restart."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import capacity
from ..arrays import checked_array
from ..common.disk import PathLike, read_text, write_atomically
from ..errors import CmzError, InputError, InvalidCertificateError
from ..files.certificate_file import certificate_from_json, certificate_to_json, load_certificate
from ..files.problem_file import problem_to_dict
from ..kinds.base.certificate import AnyCertificate, check_certificate
from ..model.log_settings import LogSettings
from ..model.problem import Problem
from ..model.transitions import Transitions
from .jobs import Knowledge
from .learner_state import LearnerMemory

_FORMAT = 1
_UNSAVED = "the disk was too full to save the reason"
_MAX_BYTES = 4 * capacity.MAX_CERTIFICATE_BYTES


@dataclass(frozen=True)
class ControllerMemory:
    """The controller's record. `certificate` is a certificate file's text, or empty.

    `start_digest` identifies the certificate file that the controller was last started with.
    `resting` says that the machine was re-armed, and has not been commanded since.
    """

    epoch: int = 0
    revision: int = 0
    withdrawal: str = ""
    certificate: str = ""
    start_digest: str = ""
    resting: bool = False

    def started_with(self, certificate: str) -> "ControllerMemory":
        """Return the record once a user has named a certificate file.

        Only a new file is a user's act. The same one again must not undo a withdrawal, or replace
        what has been learned since.
        """
        if _digest(certificate) == self.start_digest:
            return self
        if self.withdrawal == _UNSAVED and not self.certificate:  # nothing was ever saved
            return replace(self, certificate=certificate, start_digest=_digest(certificate))
        return replace(
            self, withdrawal="", certificate=certificate, start_digest=_digest(certificate)
        )


def problem_digest(problem: Problem) -> str:
    """Return a digest of the problem's assumptions; how logs are laid out does not count."""
    assumptions = problem_to_dict(replace(problem, log=LogSettings()))
    return _digest({**assumptions, "columns": None})


class StateFile:
    """One node's versioned state, written atomically and bound to one problem."""

    def __init__(self, path: PathLike, problem: Problem) -> None:
        self.path = os.path.expanduser(path)
        self._marker = Path(f"{self.path}.withdrawn")
        self._problem, self._problem_digest = problem, problem_digest(problem)

    def save_controller(self, memory: ControllerMemory) -> None:
        """Replace the file with the controller's record."""
        content = {key: value for key, value in asdict(memory).items() if value is not False}
        self._write("controller", content, bool(memory.withdrawal))

    def load_controller(self) -> ControllerMemory:
        """Return the controller's record, which is blank if there is no file yet.

        The caller checks the certificate, inside `refusing`.
        """
        memory = ControllerMemory()
        if os.path.exists(self.path):
            with self.refusing():
                memory = ControllerMemory(**self._read("controller"))
        return self._with_unsaved_withdrawal(memory)

    def save_learner(self, memory: LearnerMemory) -> None:
        """Replace the file with the learner's record."""
        known = memory.knowledge
        content = {**vars(memory), "knowledge": known and _knowledge_to_dict(known)}
        self._write("learner", content, False)

    def load_learner(self) -> LearnerMemory:
        """Return the learner's record with its certificate checked, or a blank one."""
        if not os.path.exists(self.path):
            return LearnerMemory()
        with self.refusing():
            content = self._read("learner")
            known = content["knowledge"]
            content["knowledge"] = known and self._knowledge_from_dict(known)
            content["position"] = tuple(content["position"])
            return LearnerMemory(**content)

    @contextmanager
    def refusing(self) -> Iterator[None]:
        """Turn whatever is found wrong inside the block into a refusal that names the file."""
        try:
            yield
        except (CmzError, ValueError, TypeError, KeyError, RecursionError) as error:
            reason = error if isinstance(error, CmzError) else "it is corrupt"
            raise InputError(
                f"the saved state {self.path} is refused: {reason}. It is left as it was; "
                "move it away or set another state_file to start afresh"
            ) from None

    def _write(self, node: str, content: dict[str, Any], withdrawn: bool) -> None:
        record = {"format": _FORMAT, "node": node, "problem": self._problem_digest}
        text = json.dumps({**record, "digest": _digest(content), "content": content})
        try:
            write_atomically(self.path, text)
        except InputError:
            with suppress(OSError):  # an empty file still fits on a full disk
                if withdrawn:
                    self._marker.touch()
            raise
        with suppress(OSError):
            self._marker.unlink()

    def _with_unsaved_withdrawal(self, memory: ControllerMemory) -> ControllerMemory:
        if not self._marker.exists():
            return memory
        reason = memory.withdrawal or _UNSAVED
        return replace(memory, epoch=memory.epoch + (not memory.withdrawal), withdrawal=reason)

    def _read(self, node: str) -> dict[str, Any]:
        record = json.loads(read_text(self.path, _MAX_BYTES))
        if record["format"] != _FORMAT:
            raise InputError(f"it has format {record['format']!r:.20}, not {_FORMAT}")
        if record["digest"] != _digest(record["content"]):
            raise InputError("it is corrupt: its digest does not match")
        if record["node"] != node:
            raise InputError(f"it is not a {node}'s; give each node a state_file of its own")
        if record["problem"] != self._problem_digest:
            raise InputError("it belongs to another problem")
        return dict(record["content"])

    def _knowledge_from_dict(self, saved: dict[str, Any]) -> Knowledge:
        snapshot = certificate_from_json(saved["snapshot"], "its certificate")
        check_certificate(snapshot, self._problem)
        return Knowledge(snapshot, _steps_from_dict(saved), saved["contraction"])


def load_certificate_or_state(path: str) -> AnyCertificate:
    """Return the checked certificate in its own file, or in a node's saved state."""
    text = read_text(path, capacity.MAX_CERTIFICATE_BYTES)
    record = None
    with suppress(ValueError, RecursionError):
        record = json.loads(text) if '"node"' in text else None
    if not (
        isinstance(record, dict) and "node" in record and isinstance(record.get("content"), dict)
    ):
        return load_certificate(path)
    content = record["content"]
    if record.get("digest") != _digest(content):
        raise InvalidCertificateError(f"{path}: it is corrupt: its digest does not match")
    if content.get("withdrawal"):
        raise InvalidCertificateError(
            f"{path}: its certificate is withdrawn: {content['withdrawal']}"
        )
    known = content.get("knowledge")
    saved = known.get("snapshot") if isinstance(known, dict) else content.get("certificate")
    if not (saved and isinstance(saved, str)):
        raise InputError(f"{path}: the node had no certificate yet; wait until it certifies")
    certificate: AnyCertificate = certificate_from_json(saved, path)
    check_certificate(certificate)
    return certificate


def _knowledge_to_dict(known: Knowledge) -> dict[str, Any]:
    return {
        "snapshot": certificate_to_json(known.snapshot),
        "contraction": known.contraction,
        **_steps_to_dict(known.offline),
    }


def _steps_to_dict(steps: Transitions | None) -> dict[str, Any]:
    if not steps:
        return {"offline": None}
    return {
        "offline": [steps.states.tolist(), steps.inputs.tolist(), steps.next_states.tolist()],
        "run_starts": np.flatnonzero(~steps.follows()).tolist(),
        "reading_errors": None if steps.errors is None else steps.errors.tolist(),
    }


def _steps_from_dict(saved: dict[str, Any]) -> Transitions | None:
    """Return the kept steps with their runs. A record that names no runs holds separate steps."""
    if not saved["offline"]:
        return None
    states, inputs, next_states = saved["offline"]
    steps = Transitions.from_steps(states, inputs, next_states, "saved step")
    starts = np.isin(np.arange(len(steps)), saved.get("run_starts", range(len(steps))))
    errors = saved.get("reading_errors")
    if errors is not None:
        errors = checked_array(errors, "reading_errors", steps.error_bounds().shape)
    return replace(steps, ticks=np.cumsum(1 + starts), errors=errors)


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
