"""Imports follow the layers, and the manifests declare what is imported."""

import ast
import re
import subprocess
import sys
from importlib.util import resolve_name
from xml.etree import ElementTree

import pytest

from cmz_safe_control.kinds.registry import KINDS
from tools.project import PACKAGE, ROOT, requirements

LAYERS = (
    *("common", "sets", "model", "signals", "logs", "kinds", "files", "guard", "supervisor"),
    *("diagnosis", "draft", "learning", "simulation", "reports", "nodes", "experiments", "cli"),
)
FOUNDATION = ("arrays", "cancellation", "capacity", "errors", "progress")
# These name a kind's own parts: the exports, and the experiments that judge its mathematics.
KNOW_THE_KINDS = ("__init__", "experiments")
# These hold, store and describe the keys of a problem from which its kind follows.
HOLD_THE_KEYS = ("model.problem", "model.wording", "files.problem_file")
TEST_FOR_A_KIND = re.compile(
    r"\.(fence|history) is\b|\bif (not )?\w*problem\.fence\b|\.gain\.size|isnan\(\S*contraction\)"
    rf"|isinstance\(.*\b(Tube|Fence)?Certificate\b|[=!]= .({'|'.join(KINDS)})"
)
FOLDERS = {kind: kind for kind in KINDS} | {"nonlinear_tube": "tube.nonlinear"}
DISTRIBUTIONS = {"dateutil": "python-dateutil", "PIL": "Pillow", "yaml": "PyYAML"}


def imports(source, package):
    """Yield the full name of everything that the source imports, inside functions too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def is_ros(name):
    return bool(re.fullmatch(r"rclpy|rosidl\w*|launch\w*|\w+_(msgs|srvs|interfaces)", name))


def height(part):
    """Other top-level modules make up the public interface, which stands on every layer."""
    return -1 if part in FOUNDATION else LAYERS.index(part) if part in LAYERS else len(LAYERS)


def breaches(part, imported):
    for name in imported:
        top, second = (*name.split("."), "")[:2]
        upwards = top == PACKAGE and height(second) > height(part) and second != "__version__"
        if upwards or (is_ros(top) and part != "nodes"):
            yield name


def modules():
    for path in sorted((ROOT / PACKAGE).rglob("*.py")):
        parts = path.relative_to(ROOT).with_suffix("").parts
        source = path.read_text(encoding="utf-8")
        yield parts, list(imports(source, ".".join(parts[:-1])))


def outside_imports():
    tops = {name.split(".")[0] for _, imported in modules() for name in imported}
    return tops - sys.stdlib_module_names - {PACKAGE, f"{PACKAGE}_interfaces"}


def test_a_layer_imports_only_earlier_ones_and_only_nodes_import_ros():
    found = {parts: list(breaches(parts[1], imported)) for parts, imported in modules()}
    assert {parts[1] for parts in found} >= set(LAYERS)
    assert not {"/".join(parts): names for parts, names in found.items() if names}


@pytest.mark.parametrize(
    "source",
    [
        "from ..files.disk import x",
        "from .. import cli",
        "def f():\n import rclpy",
        "import nav_msgs",
    ],
)
def test_a_breach_of_the_layers_is_noticed(source):
    assert list(breaches("model", imports(source, f"{PACKAGE}.model")))


def may_import(importer, part_of_kinds):
    """Within `kinds`, the order is `base`, then the kinds side by side, then `registry`."""
    if importer[0] != "kinds":
        return part_of_kinds not in KINDS or importer[0] in KNOW_THE_KINDS
    return importer[1] == "registry" or part_of_kinds in ("base", importer[1])


def test_only_the_registry_reaches_into_a_kind():
    found = [
        (parts[1:], name.split(".")[2])
        for parts, imported in modules()
        for name in imported
        if name.startswith(f"{PACKAGE}.kinds.")
    ]
    registered = {kind for importer, kind in found if importer == ("kinds", "registry")}
    assert registered >= {folder.partition(".")[0] for folder in FOLDERS.values()}
    assert not [pair for pair in found if not may_import(*pair)]


def test_shared_code_never_tests_for_a_kind_or_finds_a_module_by_its_name():
    asking, by_name = [], set()
    for parts, _ in modules():
        name = ".".join(parts[1:])
        source = ROOT.joinpath(*parts).with_suffix(".py").read_text(encoding="utf-8")
        if "import_module" in source:
            by_name.add(name)
        if not (
            name in HOLD_THE_KEYS or parts[1] in KNOW_THE_KINDS or set(parts[2:-1]) & set(KINDS)
        ):
            asking += [(name, match[0]) for match in TEST_FOR_A_KIND.finditer(source)]
    assert not asking
    assert by_name == {"__init__", "nodes.state_input.node"}  # the exports; users' message types


@pytest.mark.parametrize("kind", KINDS)
def test_a_check_reaches_nothing_of_its_kinds_filter_plot_or_online_code(kind):
    graph = {".".join(parts): imported for parts, imported in modules()}
    reached, waiting = set(), [f"{PACKAGE}.kinds.{FOLDERS[kind]}.check"]
    while waiting:
        reached.add(module := waiting.pop())
        named = {part for name in graph[module] for part in (name, name.rpartition(".")[0])}
        waiting += named & graph.keys() - reached
    names = {module.rpartition(".")[2] for module in reached}
    assert "problem" in names
    assert not names & {"filter", "safety_filter", "planner", "program", "plot", "online"}


def test_the_requirements_are_what_the_library_imports():
    imported = {DISTRIBUTIONS.get(top, top) for top in outside_imports() if not is_ros(top)}
    assert imported == {
        re.split("[<>=~]", line)[0]
        for line in (*requirements("library"), *requirements("gymnasium"))
    }


def test_the_manifest_and_the_extra_hold_every_ros_package_that_is_imported():
    manifest = ElementTree.parse(ROOT / "package.xml").getroot()
    declared = {entry.text for entry in manifest if entry.tag in ("depend", "exec_depend")}
    pinned = {line.split("==")[0] for line in requirements("ros")}
    for name in filter(is_ros, outside_imports()):
        is_generated = (ROOT / "tools" / name).is_dir()
        assert name in declared and ("ros-" + name.replace("_", "-") in pinned or is_generated), (
            name
        )


def test_the_ros_wheels_are_pinned_alike_and_stay_out_of_the_library():
    wheels = [line for group in ("ros", "interfaces") for line in requirements(group)]
    pins = {tuple(line.split("==")) for line in wheels if line.startswith("ros-")}
    assert {len(pin) for pin in pins} == {2} and len(dict(pins)) == len(pins)
    assert not any(line.startswith("ros-") for line in requirements("library"))


def test_the_library_and_the_command_line_load_without_the_slow_imports():
    script = f"import sys, {PACKAGE}, {PACKAGE}.cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).split()
    assert not {"rclpy", "cvxpy", "matplotlib", "rosbags", "numpy"} & set(loaded)


def test_no_other_kind_loads_numba():
    script = f"""
import sys, {PACKAGE}.supervisor.supervisor, {PACKAGE}.diagnosis.verdict
from {PACKAGE}.kinds.registry import KINDS
for name in KINDS.keys() - {{"nonlinear_tube"}}:
    KINDS[name]().load_filter()
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).split()
    assert "daqp" in loaded and "numba" not in loaded


def test_the_control_loop_has_loaded_what_slanted_input_limits_need():
    script = f"""
import sys, {PACKAGE}.supervisor.supervisor
from {PACKAGE}.sets.polytope import Polytope
diamond = Polytope([[1, 1], [1, -1], [-1, 1], [-1, -1]], [1, 1, 1, 1])
loaded = set(sys.modules)
print(*diamond.nearest([2, 2]).round(6), *set(sys.modules) - loaded)
"""
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True)
    assert printed.split() == ["0.5", "0.5"]
