"""The environment that ./run works in. Each part is set up when first needed, and once."""

import fcntl
import hashlib
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from . import interfaces
from .project import NODES, PACKAGE, ROOT, prepended, requirements, shared_files, sourced_ros

# Unlike `python -m`, a script keeps the user's current folder off the import path.
# It starts in sh, because a path with spaces cannot follow #!.
_SCRIPT = '''#!/bin/sh
""":"
exec {python} "$0" "$@"
"""
if __name__ == "__main__":
    try:
        from {module} import main

        raise SystemExit(main())
    except KeyboardInterrupt:
        raise SystemExit(130) from None
'''


class SetupError(Exception):
    """A part could not be set up. The message says what to do."""


class Environment:
    """A virtual environment in the checkout: over the sourced ROS 2, or with ROS from PyPI."""

    def __init__(self) -> None:
        self.distribution = sourced_ros()
        self.folder = ROOT / (f".venv-{self.distribution}" if self.distribution else ".venv")
        self.python = self.folder / "bin" / "python"
        self._own = self.folder / PACKAGE
        self.variables = dict(os.environ)
        # Inherited from another environment, it would stop the wheels from finding their libraries.
        self.variables.pop("_ROS_WHEELS_BOOTSTRAP_COMPLETE", None)
        self.variables["VIRTUAL_ENV"] = str(self.folder)
        self._prepend("PATH", self.python.parent)

    def add_library(self) -> None:
        """Provide Python with the library's dependencies."""
        if not self.python.exists():
            shutil.rmtree(self._own, ignore_errors=True)
        self._once("python", "", self._create)
        self.add_packages("library")

    def add_packages(self, group: str) -> None:
        """Provide what requirements/GROUP.txt lists."""
        wanted = requirements(group)
        self._once(group, "\n".join(wanted), lambda: self._install(f"the {group} packages", wanted))

    def add_ros(self) -> None:
        """Provide ROS 2 and its generators."""
        if not self.distribution:
            self.add_packages("ros")
            self.add_packages("interfaces")
        if not interfaces.has_compiler():
            raise SetupError("the ROS messages need a C++ compiler: sudo apt install g++")
        if missing := interfaces.build_tools():
            self._once("tools", str(missing), lambda: self._install("the build tools", missing))
        paths = os.environ.get("PYTHONPATH", "").split(os.pathsep)
        if not any(Path(path, "tf2_msgs").is_dir() for path in paths if path):
            self._add_messages("tf2_msgs", interfaces.TF_SOURCE)

    def add_checkout(self) -> None:
        """Make the checkout importable and runnable as it stands, as if it were installed."""
        self._once("checkout", f"{ROOT} {NODES} {shared_files()} {_SCRIPT}", self._link_checkout)
        self._prepend("PYTHONPATH", ROOT)
        self._prepend("PATH", self._own / "prefix" / "bin")
        self._prepend("AMENT_PREFIX_PATH", self._own / "prefix")

    def add_interfaces(self) -> None:
        """Provide the package's messages."""
        if not self.distribution:
            self._prepend("AMENT_PREFIX_PATH", self.folder)
        self._add_messages("messages", interfaces.SOURCE)

    def _add_messages(self, part: str, source: Path) -> None:
        """Build a package of messages, again only when its sources change."""
        digest = hashlib.sha256("\n".join(requirements("interfaces")).encode())
        for path in sorted(source.rglob("*")):
            if path.is_file():
                digest.update(path.name.encode() + path.read_bytes())
        built = self._own / part
        self._once(part, digest.hexdigest(), lambda: self._build_messages(source, built))
        self._prepend("PYTHONPATH", built / "python")
        self._prepend("AMENT_PREFIX_PATH", built / "prefix")
        self._prepend("LD_LIBRARY_PATH", built / "prefix" / "lib")

    def _prepend(self, name: str, path: Path) -> None:
        self.variables[name] = prepended(self.variables, name, path)

    def _once(self, part: str, version: str, set_up: Callable[[], None]) -> None:
        """Call `set_up` unless it has succeeded for `version`. Other callers wait their turn."""
        stamp = self._own / f"{part}.done"

        def done() -> bool:
            return stamp.exists() and stamp.read_text(encoding="utf-8") == version

        if done():
            return
        self._own.mkdir(parents=True, exist_ok=True)
        with (self._own / "lock").open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                _report("waiting for another ./run to finish setting up")
                fcntl.flock(lock, fcntl.LOCK_EX)
            if not done():
                stamp.unlink(missing_ok=True)
                set_up()
                stamp.write_text(version, encoding="utf-8")

    def _create(self) -> None:
        if self.python.exists() and self.python.with_name("pip").exists():
            return
        _report(f"creating {self.folder}")
        shared = ["--system-site-packages"] if self.distribution else []
        self._call(
            [sys.executable, "-m", "venv", *shared, str(self.folder)],
            "could not create a virtual environment; on Debian or Ubuntu, install python3-venv",
        )

    def _install(self, what: str, packages: list[str]) -> None:
        _report(f"installing {what} (once)")
        if self.distribution:
            # The installation's messages were compiled against its numpy, which must stay.
            version = [str(self.python), "-c", "import numpy; print(numpy.__version__)"]
            packages = [*packages, "numpy==" + self._call(version, "ROS 2 lacks numpy").strip()]
        self._call(
            [str(self.python), "-m", "pip", "install", "--disable-pip-version-check", *packages],
            f"could not install {what}; see docs/install.md for the platforms that have them",
        )

    def _link_checkout(self) -> None:
        prefix = self._own / "prefix"
        shutil.rmtree(prefix, ignore_errors=True)
        share = prefix / "share"
        # File by file, because `ros2 launch` does not look inside a linked folder.
        links = {share / PACKAGE / path: ROOT / path for path in shared_files()}
        links[share / "ament_index/resource_index/packages" / PACKAGE] = ROOT / "resource" / PACKAGE
        for link, target in links.items():
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(target)
        modules = {prefix / "lib" / PACKAGE / node: f"nodes.{node}" for node in NODES}
        modules[prefix / "bin" / "cmz"] = "cli.main"
        for script, module in modules.items():
            script.parent.mkdir(parents=True, exist_ok=True)
            python = shlex.quote(str(self.python))
            script.write_text(_SCRIPT.format(python=python, module=f"{PACKAGE}.{module}"), "utf-8")
            script.chmod(0o755)

    def _build_messages(self, source: Path, built: Path) -> None:
        _report(f"building the ROS messages in {source.name} (once)")
        work = self._own / "build"
        shutil.rmtree(work, ignore_errors=True)
        self._call(
            [str(self.python), "-m", "tools.interfaces", str(work), str(source)],
            "could not build the ROS messages; they need g++, CMake 3.21 and python3-dev",
        )
        shutil.rmtree(work / "cmake")
        shutil.rmtree(built, ignore_errors=True)
        work.rename(built)

    def _call(self, command: list[str], remedy: str) -> str:
        result = subprocess.run(
            command,
            cwd=ROOT,
            env=self.variables,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        )
        if result.returncode:
            print(*result.stdout.splitlines()[-40:], sep="\n", file=sys.stderr)
            raise SetupError(remedy)
        return result.stdout


def _report(message: str) -> None:
    print(f"run: {message}", file=sys.stderr, flush=True)
