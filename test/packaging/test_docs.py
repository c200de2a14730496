"""The manual's examples run, and its links lead somewhere."""

import re
import shlex

import pytest
from support.simulation import Watch, start_example

import cmz_safe_control
from cmz_safe_control.cli.main import main
from tools.project import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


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


def test_a_new_user_gets_from_a_log_to_a_filtered_robot(graph, monkeypatch):
    page = ROOT / "docs" / "your-own-robot.md"
    problem, *parameters = blocks(page, "yaml")
    monkeypatch.chdir(graph.folder)
    (graph.folder / "problem.yaml").write_text(problem)
    (graph.folder / "parameters.yaml").write_text("\n".join(parameters))
    rehearsal = graph.run(["cmz", "demo", "corridor", "-o", graph.folder / "rehearsal"], "demo")
    assert graph.wait_for_exit(rehearsal) == 0
    for line in blocks(page, "sh")[0].splitlines():
        assert main(shlex.split(line)[1:]) == 0

    watch = Watch(graph)
    for node in ("state_input", "controller", "learner"):
        given = {"problem": "problem.yaml", "use_sim_time": True}
        graph.start(node, given, files=[graph.folder / "parameters.yaml"])
    start_example(graph, "corridor", nodes=["plant"], plant={"hold_after": 0})
    graph.wait_for(
        lambda: any(step.limit.startswith("offset") for step in watch.certified), "a wall"
    )
    graph.wait_for(lambda: (graph.folder / "learner_state.json").exists(), "the learner's state")
    assert watch.violations(graph) == 0
