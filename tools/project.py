"""Facts about the checkout that setup.py, the build backend and ./run share."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = "cmz_safe_control"
NODES = ("state_input", "controller", "learner", "plant", "calibration")


def requirements(group: str) -> list[str]:
    """Return what requirements/GROUP.txt lists."""
    lines = (ROOT / "requirements" / f"{group}.txt").read_text(encoding="utf-8").splitlines()
    return [line for line in lines if line and not line.startswith("#")]


def shared_files() -> list[Path]:
    """Return what is installed under share/: the manifest, the launch files and the examples."""
    paths = [ROOT / "package.xml", *ROOT.glob("launch/*.py"), *ROOT.glob("config/**/*.*")]
    return sorted(path.relative_to(ROOT) for path in paths)


def sourced_ros() -> str | None:
    """Return the name of the ROS 2 distribution that this shell has sourced, if any."""
    prefixes = map(Path, filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)))
    # A virtual environment with the ROS wheels is no installation that another could build on.
    installations = (prefix for prefix in prefixes if not (prefix / "pyvenv.cfg").exists())
    if any((prefix / "share" / "rclpy").is_dir() for prefix in installations):
        return os.environ.get("ROS_DISTRO") or None
    return None


def prepended(environment: dict[str, str], name: str, *paths: Path) -> str:
    """Return the search path `name` with `paths` in front, and no entry twice."""
    entries = [*map(str, paths), *environment.get(name, "").split(os.pathsep)]
    return os.pathsep.join(dict.fromkeys(filter(None, entries)))
