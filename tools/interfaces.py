"""Building the nested interfaces package, which colcon and pip do not see by themselves."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

from .project import PACKAGE, ROOT, prepended

NAME = f"{PACKAGE}_interfaces"
SOURCE = ROOT / "interfaces"


def has_compiler() -> bool:
    """Say whether CMake will find a C++ compiler."""
    return "CXX" in os.environ or any(map(shutil.which, ("c++", "g++", "clang++")))


def build_tools() -> list[str]:
    """Return the programs that the build needs and this machine lacks, as PyPI names them."""
    missing = [] if shutil.which("cmake") else ["cmake>=3.21,<4"]
    return missing if shutil.which("make") or shutil.which("ninja") else [*missing, "ninja"]


def generator_prefix() -> Path | None:
    """Return the prefix that holds ROS's build tools for this Python, if there is one."""
    spec = importlib.util.find_spec("ament_package")
    parents = Path(spec.origin).parents if spec and spec.origin else ()
    return next((path for path in parents if (path / "share" / "ament_index").is_dir()), None)


def build(folder: Path) -> tuple[Path, Path]:
    """Build in `folder`; return the tree to copy to a prefix, and the one for Python's path."""
    prefix_tree, python_tree = folder / "prefix", folder / "python"
    for tree in (prefix_tree, python_tree):
        shutil.rmtree(tree, ignore_errors=True)
    environment = dict(os.environ)
    if prefix := generator_prefix():
        for name in ("AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH"):
            environment[name] = prepended(environment, name, prefix)
    if shutil.which("ninja"):
        environment.setdefault("CMAKE_GENERATOR", "Ninja")
    settings = {
        "BUILD_TESTING": "OFF",
        "CMAKE_BUILD_TYPE": "Release",
        "CMAKE_INSTALL_PREFIX": prefix_tree,
        "Python3_EXECUTABLE": sys.executable,
    }
    cache = str(folder / "cmake")
    for arguments in (
        ["-S", str(SOURCE), "-B", cache, "-Wno-dev", *(f"-D{k}={v}" for k, v in settings.items())],
        ["--build", cache, "--parallel", str(os.cpu_count() or 1)],
        ["--install", cache],
    ):
        subprocess.run(["cmake", *arguments], env=environment, check=True)

    generated = next(prefix_tree.glob(f"**/{NAME}/__init__.py")).parent
    shutil.copytree(
        generated, python_tree / NAME, ignore=shutil.ignore_patterns("__pycache__", "*.c")
    )
    shutil.rmtree(generated.parent)
    return prefix_tree, python_tree


if __name__ == "__main__":
    build(Path(sys.argv[1]))
