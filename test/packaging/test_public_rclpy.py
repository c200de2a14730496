"""Only rclpy's public API is used, because any update of ROS may change the rest."""

import ast
from pathlib import Path

import pytest
import rclpy

from tools.project import PACKAGE, ROOT


def attributes(tree):
    return [node for node in ast.walk(tree) if isinstance(node, ast.Attribute)]


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def defined_names(tree):
    """Return the attributes that a module assigns, and the functions that it defines."""
    assigned = {node.attr for node in attributes(tree) if isinstance(node.ctx, ast.Store)}
    return assigned | {node.name for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)}


@pytest.fixture(scope="module")
def rclpy_names():
    """The private attributes of the installed rclpy, and its ways to the C++ objects."""
    trees = [ast.parse(path.read_bytes()) for path in Path(rclpy.__file__).parent.rglob("*.py")]
    private = {name for tree in trees for name in defined_names(tree) if is_private(name)}
    return private | {"handle", "impl"}


def private_uses(source, rclpy_names):
    tree, found = ast.parse(source), []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for top, *parts in ((prefix + alias.name).split(".") for alias in node.names):
                if top == "rclpy":
                    found += [part for part in parts if part == "impl" or is_private(part)]
    own = defined_names(tree)
    for node in attributes(tree):
        is_own = node.attr in own and ast.unparse(node.value) in ("self", "cls")
        if node.attr in rclpy_names and not is_own:
            found.append(node.attr)
    return found


def test_the_package_and_the_benchmarks_use_only_the_public_api(rclpy_names):
    folders = (f"{PACKAGE}/nodes", f"{PACKAGE}/cli", "benchmarks", "launch")
    paths = {path for folder in folders for path in (ROOT / folder).rglob("*.py")}
    paths |= {path for path in (ROOT / PACKAGE).rglob("*.py") if b"rclpy" in path.read_bytes()}
    uses = {
        path.relative_to(ROOT).as_posix(): private_uses(path.read_bytes(), rclpy_names)
        for path in paths
    }
    assert {path: names for path, names in uses.items() if names} == {}


@pytest.mark.parametrize(
    ("source", "names"),
    [
        ("from rclpy.impl.implementation_singleton import rclpy_implementation", ["impl"]),
        ("from rclpy import impl", ["impl"]),
        ("import rclpy._rclpy_pybind11", ["_rclpy_pybind11"]),
        ("self.get_clock().handle.get_now()", ["handle"]),
        ("node._parameter_overrides", ["_parameter_overrides"]),
        ("self._subscriptions.clear()", ["_subscriptions"]),
        ("self._timers = []; self._timers.clear()", []),
        ("from rclpy.node import Node", []),
    ],
)
def test_each_kind_of_private_use_is_found(source, names, rclpy_names):
    assert private_uses(source, rclpy_names) == names
