"""The manual's examples run, and its links lead somewhere."""

import inspect
import re
import shlex
import shutil
from importlib import import_module
from operator import attrgetter

import pytest
from support.manual import blocks

import cmz_safe_control
from cmz_safe_control.cli.main import main
from tools.project import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_the_python_examples_run(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    assert names["certificate"].contraction < 1


def test_every_public_name_is_documented_and_loads():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in cmz_safe_control.__all__:
        assert f"`{name}" in text or f"import {name}" in text
        assert getattr(cmz_safe_control, name).__name__ == name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for link in re.findall(r"\]\(([^)]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"(?m)^#+ (.+)$", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_architecture_names_every_folder_and_only_files_that_exist():
    text, named = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8"), set()
    package = ROOT / cmz_safe_control.__name__
    for folder, files in re.findall(r"(?m)^\| `(\S+/)`.*?\|(.*)", text):
        named.add(folder.split("/")[0])
        for name in re.findall(r"`(\S+\.py)`", files):
            assert (package / folder / name).is_file(), folder + name
    assert named == {path.parent.name for path in package.glob("*/__init__.py")}


def test_the_readmes_commands_lead_from_a_log_to_a_verified_certificate(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "test" / "cases" / "cart", tmp_path / "test" / "cases" / "cart")
    monkeypatch.chdir(tmp_path)
    lines = next(block for block in blocks(PAGES[0], "sh") if "init" in block).splitlines()
    assert [main(shlex.split(line)[1:]) for line in lines] == [0, 0, 0]


def exported():
    return [getattr(cmz_safe_control, name) for name in cmz_safe_control.__all__]


def trusted():
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    rows = re.findall(r"(?m)^\| `(\S+/)` \|(.*?)\|", text.partition("## What must be right")[2])
    paths = [folder + name for folder, files in rows for name in re.findall(r"`(\w+)\.py`", files)]
    return [
        value
        for path in paths
        for module in [import_module(f"{cmz_safe_control.__name__}.{path.replace('/', '.')}")]
        for name, value in vars(module).items()
        if not name.startswith("_") and getattr(value, "__module__", "") == module.__name__
    ]


def with_methods(values):
    for value in values:
        yield value
        for attribute, member in inspect.getmembers(value, inspect.isroutine):
            module = getattr(member, "__module__", "") or ""
            if not attribute.startswith("_") and module.startswith(cmz_safe_control.__name__):
                yield member


def undocumented(value):
    text = (inspect.getdoc(value) or "").lower()
    arguments = inspect.signature(value).parameters.keys() - {"self"}
    return sorted(name for name in arguments if name.lower() not in text) if text else ["all"]


def test_the_exports_and_the_trusted_functions_document_every_argument():
    public = (
        one for one in with_methods(exported()) if Exception not in getattr(one, "__mro__", ())
    )
    inner = (one for one in with_methods(trusted()) if not inspect.isclass(one))
    missing = {one.__qualname__: undocumented(one) for one in (*public, *inner)}
    assert len(missing) > 400 and not {name: left for name, left in missing.items() if left}


def test_the_papers_parts_are_where_its_page_says():
    text = (ROOT / "docs" / "paper.md").read_text(encoding="utf-8")
    found = re.findall(r"\[`([\w.]+)`\]\(\.\./(cmz_safe_control/\S+)\.py\)", text)
    assert len(found) > 20
    for name, path in found:
        assert callable(attrgetter(name)(import_module(path.replace("/", "."))))
