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
TF_SOURCE = ROOT / "tools" / "tf2_msgs"
_COLCON_MARKER = f"share/colcon-core/packages/{NAME}"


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


def built_by_colcon(build_folder: Path) -> bool:
    """Say whether colcon has these as a package of their own, given our package's build folder."""
    # Before each build colcon writes a script that sources the dependencies in the workspace.
    # The environment cannot tell: the user's shell may have sourced an earlier build.
    scripts = build_folder.glob("colcon_command_prefix_setup_py.*sh")
    return any(f"/share/{NAME}/package.".encode() in path.read_bytes() for path in scripts)


def installed_by_colcon(prefix: Path) -> bool:
    """Say whether `prefix` holds these as a package of their own."""
    return (prefix / _COLCON_MARKER).exists()


def uninstall(prefix: Path, python_folder: Path) -> None:
    """Remove what an earlier build installed, whichever way it was built."""
    patterns = (
        f"include/{NAME}",
        f"lib/lib{NAME}__*",
        f"share/{NAME}",
        f"share/ament_index/resource_index/*/{NAME}",
        _COLCON_MARKER,
    )
    found = [path for pattern in patterns for path in prefix.glob(pattern)]
    for path in (*found, *python_folder.glob(f"{NAME}*")):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()


def build(folder: Path, prefix: Path | None = None, source: Path = SOURCE) -> tuple[Path, Path]:
    """Build in `folder`; return the tree to copy to a prefix, and the one for Python's path.

    `prefix` is where the first tree will be used, if that is known.
    """
    staged, prefix_tree, python_tree = folder / "staged", folder / "prefix", folder / "python"
    for tree in (staged, prefix_tree, python_tree):
        shutil.rmtree(tree, ignore_errors=True)
    install_prefix = prefix or Path("/usr/local")
    environment = {**os.environ, "DESTDIR": str(staged)}
    if generators := generator_prefix():
        for name in ("AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH"):
            environment[name] = prepended(environment, name, generators)
    if shutil.which("ninja"):
        environment.setdefault("CMAKE_GENERATOR", "Ninja")
    settings = {
        "BUILD_TESTING": "OFF",
        "CMAKE_BUILD_TYPE": "Release",
        "CMAKE_INSTALL_PREFIX": install_prefix,
        "Python3_EXECUTABLE": sys.executable,
    }
    cache = str(folder / "cmake")
    for arguments in (
        ["-S", str(source), "-B", cache, "-Wno-dev", *(f"-D{k}={v}" for k, v in settings.items())],
        ["--build", cache, "--parallel", str(os.cpu_count() or 1)],
        ["--install", cache],
    ):
        subprocess.run(["cmake", *arguments], env=environment, check=True)

    (staged / install_prefix.relative_to("/")).rename(prefix_tree)
    shutil.rmtree(staged, ignore_errors=True)
    if not prefix:  # it names the prefixes of this build, such as pip's temporary one
        shutil.rmtree(prefix_tree / "share/ament_index/resource_index/parent_prefix_path")
    generated = next(prefix_tree.glob("**/msg/__init__.py")).parents[1]
    shutil.copytree(
        generated, python_tree / generated.name, ignore=shutil.ignore_patterns("__pycache__", "*.c")
    )
    shutil.rmtree(generated.parent)
    return prefix_tree, python_tree


if __name__ == "__main__":
    build(Path(sys.argv[1]), source=Path(sys.argv[2]))
