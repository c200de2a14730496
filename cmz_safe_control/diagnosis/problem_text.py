"""Writing a problem file for people: users' names stay text, and users' comments stay."""

import os
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import yaml

from .. import capacity
from ..common.disk import read_text
from ..common.yaml_text import parse_yaml
from ..errors import InputError
from ..files.problem_file import problem_from_dict
from ..kinds.base.diagnosis import Edit
from ..model.problem import Problem

_WIDTH = 100
_PLAIN_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
# Other readers of YAML, those of ROS among them, take these for values.
_RESERVED = {"null", "true", "false", "yes", "no", "on", "off", "n", "nan", "inf", "infinity"}


def flow(value: Any) -> str:
    """Return a value as one line of YAML."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{flow(key)}: {flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(flow, value)) + "]"
    if isinstance(value, str):
        if _PLAIN_NAME.fullmatch(value) and value.lower() not in _RESERVED:
            return value
        return yaml.safe_dump(value, default_style='"', allow_unicode=True, width=1e9).strip()
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return repr(float(value)).removesuffix(".0")


def comment(text: str, indent: str = "") -> list[str]:
    """Return lines of comment that nothing in the text can break out of."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    start = f"{indent}# "
    return textwrap.wrap(printable, _WIDTH, initial_indent=start, subsequent_indent=start)


@dataclass(frozen=True)
class ProblemText:
    """A problem file as its user wrote it."""

    text: str
    path: str

    @classmethod
    def read(cls, path: str) -> "ProblemText":
        return cls(read_text(path, capacity.MAX_PROBLEM_BYTES), path)

    def problem(self) -> Problem:
        """Return what `load_problem` would, were the text saved at its path."""
        return problem_from_dict(parse_yaml(self.text), self.path, _folder(self.path))

    def edited(self, edits: Sequence[Edit], path: str) -> "ProblemText":
        """Return the file to save at `path`. The lines that an edit replaces stay, as comments."""
        document = parse_yaml(self.text)
        log = dict(document.get("log") or {})
        entries = {
            edit.key: [*comment(f"Suggested: {edit.why}."), f"{edit.key}: {flow(edit.value)}"]
            for edit in edits
            if not edit.key.startswith("log.")
        }
        is_moved = bool(log.get("message_files")) and _folder(path) != _folder(self.path)
        if is_moved:
            log["message_files"] = self._moved(list(self.problem().log.message_files), path)
        if is_moved or any(edit.key.startswith("log.") for edit in edits):
            entries["log"] = self._log_lines(log, edits)
        fence = document.get("fence") or {}
        if (fence.get("map") or fence.get("masks")) and _folder(path) != _folder(self.path):
            grids = {key: self._moved(fence[key], path) for key in ("map", "masks") if key in fence}
            entries["fence"] = [
                "fence:",
                *(f"  {k}: {flow(v)}" for k, v in (fence | grids).items()),
            ]
        whole = {key: [f"{key}: {flow(value)}"] for key, value in document.items()} | entries
        afresh = "".join(f"{line}\n" for lines in whole.values() for line in lines)
        try:
            kept = _with_entries(self.text, entries)
            if parse_yaml(kept) == parse_yaml(afresh):
                return ProblemText(kept, path)
        except (InputError, yaml.YAMLError):
            pass  # A file in braces, or one with aliases, cannot be edited line by line.
        return ProblemText(afresh, path)

    def _moved(self, names: Any, path: str) -> Any:
        """Return the name of a file, or a list of them, as seen from another path."""
        if not isinstance(names, str):
            return [self._moved(name, path) for name in names] if isinstance(names, list) else names
        file = os.path.join(_folder(self.path), os.path.expanduser(names))
        return os.path.relpath(file, _folder(path))

    def _log_lines(self, log: dict[str, Any], edits: Sequence[Edit]) -> list[str]:
        own = [edit for edit in edits if edit.key.startswith("log.")]
        changed = {edit.key.removeprefix("log.") for edit in own}
        lines = ["log:", *(f"  {k}: {flow(value)}" for k, value in log.items() if k not in changed)]
        for edit in own:
            if edit.key != "log.skip":
                lines += comment(f"Suggested: {edit.why}.", "  ")
                lines.append(f"  {edit.key.removeprefix('log.')}: {flow(edit.value)}")
        if "skip" in changed:
            lines.append("  skip:")
            for name, segment in self.problem().log.skip:
                lines.append(
                    f"    - {flow({'log': name, 'seconds': segment} if name else segment)}"
                )
            for edit in own:
                if edit.key == "log.skip":
                    lines += [
                        *comment(f"Suggested: {edit.why}.", "    "),
                        f"    - {flow(edit.value)}",
                    ]
        return lines


def _with_entries(text: str, entries: Mapping[str, list[str]]) -> str:
    text = text.replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a")
    lines = text.splitlines()
    spans = {}
    document = yaml.compose(text, yaml.BaseLoader)
    for key, value in document.value if document else ():
        end = value.end_mark
        # A block ends where the next key starts, below that key's own comments.
        stop = end.line + bool(end.line < len(lines) and lines[end.line][: end.column].strip())
        while stop > key.start_mark.line + 1 and lines[stop - 1].strip()[:1] in ("", "#"):
            stop -= 1
        spans[key.value] = (key.start_mark.line, stop)
    end_of_file = (len(lines), len(lines))
    for key in sorted(entries, key=lambda key: spans.get(key, end_of_file))[::-1]:
        first, stop = spans.get(key, end_of_file)
        lines[first:stop] = [*(f"# was: {line}" for line in lines[first:stop]), *entries[key]]
    return "".join(f"{line}\n" for line in lines)


def _folder(path: str) -> str:
    return os.path.dirname(os.path.abspath(path))
