"""The parameter tables of docs/ros.md. Run this file to write them again from the declarations."""

import importlib
import json
import re

from tools.project import NODES, ROOT

PAGE = ROOT / "docs" / "ros.md"


def table(node):
    lines = ["| Parameter | Default | Must be | Meaning |", "|---|---|---|---|"]
    for row in importlib.import_module(f"cmz_safe_control.nodes.{node}").PARAMETERS:
        unset = row.default in (None, "", ())
        default = "" if unset else f"`{json.dumps(row.default).strip(chr(34))}`"
        cells = (f"`{row.name}`", default, row.check.wanted, row.description)
        lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return "\n".join(lines) + "\n"


def with_current_tables(text):
    for node in NODES:
        heading = f"### {node}\n\n"
        (old,) = re.findall(rf"{heading}(?:\|.*\n)*", text)
        text = text.replace(old, heading + table(node))
    return text


if __name__ == "__main__":
    PAGE.write_text(with_current_tables(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
