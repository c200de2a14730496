"""An ament_python package that installs its nested interfaces package, unless colcon does."""

import os
import shutil
import sys
from pathlib import Path
from xml.etree import ElementTree

from setuptools import Command, Distribution, find_packages, setup
from setuptools.command.develop import develop
from setuptools.command.install import install

# isort: split
# setuptools provides these.
from distutils.command.install import install as install_without_egg
from distutils.command.install_data import install_data

# `colcon build --symlink-install` runs a link to this file from another folder.
sys.path.insert(0, str(Path(__file__).resolve().parent))
from tools import interfaces
from tools.project import NODES, PACKAGE, ROOT, requirements, shared_files

UNDER_COLCON = "COLCON" in os.environ
# pip on a machine that cannot build the messages still gets the library.
WITH_INTERFACES = UNDER_COLCON or bool(interfaces.generator_prefix() and interfaces.has_compiler())
# Each name for `ros2 run`, and its name on PATH, where `controller` would be too general.
SCRIPTS = {"cmz": "cmz", **{node: f"cmz-{node}" for node in NODES}}


def add_ros_parts(command: Command, scripts: str) -> list[str]:
    """Install the launchers and the interfaces; return the files to record."""
    layout = command.get_finalized_command("install")
    prefix = Path(layout.install_data).absolute()
    # Whoever installs a wheel chooses its prefix, and puts its scripts in bin/ there.
    in_wheel = bool({"bdist_wheel", "editable_wheel"} & set(command.distribution.commands))
    files = write_launchers(prefix, prefix / "bin" if in_wheel else Path(scripts).absolute())
    if not WITH_INTERFACES:
        command.warn("no C++ compiler or no ROS 2 here: installing the library without the nodes")
        return files

    build = command.get_finalized_command("build")
    python_folder = Path(layout.install_lib)
    if UNDER_COLCON:
        if interfaces.built_by_colcon(Path(build.build_base).resolve().parent):
            if not interfaces.installed_by_colcon(prefix):  # with --merge-install it is here
                interfaces.uninstall(prefix, python_folder)
            return files
        interfaces.uninstall(prefix, python_folder)
        if interfaces.installed_by_colcon(earlier := prefix.with_name(interfaces.NAME)):
            command.warn(f"{interfaces.NAME} has left the workspace, so delete {earlier}")

    folder = Path(build.build_temp, "interfaces").resolve()
    if in_wheel:  # CMake's cache would name pip's last, deleted, build environment
        shutil.rmtree(folder, ignore_errors=True)
    final_prefix = Path("/", prefix.relative_to(Path(layout.root or "/").absolute()))
    prefix_tree, python_tree = interfaces.build(folder, None if in_wheel else final_prefix)
    copied = command.copy_tree(str(prefix_tree), str(prefix))
    copied += command.copy_tree(str(python_tree), str(python_folder))
    # colcon deletes recorded files in a later build, when they may be the other package's.
    return files if UNDER_COLCON else files + copied


def write_launchers(prefix: Path, scripts: Path) -> list[str]:
    """Make each command in `scripts` run from where `ros2 run` looks, and from bin/."""
    written = []
    for name, script in SCRIPTS.items():
        for launcher in (prefix / "lib" / PACKAGE / name, prefix / "bin" / script):
            if launcher.resolve() == (scripts / script).resolve():
                continue
            launcher.parent.mkdir(parents=True, exist_ok=True)
            # Relative, so that it still holds when a staged tree has moved.
            target = os.path.relpath((scripts / script).resolve(), launcher.parent.resolve())
            launcher.write_text(f'#!/bin/sh\nexec "$(dirname "$0")/{target}" "$@"\n')
            launcher.chmod(0o755)
            written.append(str(launcher))
    return written


class InstallWithoutEgg(install):
    """A plain `setup.py install` would put share/ and lib/ in an egg, where ROS does not look."""

    def run(self) -> None:
        install_without_egg.run(self)


class InstallWithInterfaces(install_data):
    def run(self) -> None:
        super().run()
        scripts = self.get_finalized_command("install").install_scripts
        self.outfiles.extend(add_ros_parts(self, scripts))


class DevelopWithInterfaces(develop):
    """For --symlink-install, which skips install_data."""

    def run(self) -> None:
        super().run()
        # From setuptools 80 on it has no script_dir, and leaves the work to `pip install -e`.
        if hasattr(self, "script_dir") and not self.uninstall:
            add_ros_parts(self, self.script_dir)


class PlatformDistribution(Distribution):
    """The interfaces are compiled, so a wheel that has them fits one platform and one Python."""

    def has_ext_modules(self) -> bool:
        return WITH_INTERFACES

    def has_data(self) -> bool:
        """Make `pip install -e` run install_data."""
        return True


manifest = ElementTree.parse(ROOT / "package.xml").getroot()

setup(
    name=PACKAGE,
    version=manifest.findtext("version"),
    description=manifest.findtext("description"),
    maintainer=manifest.findtext("maintainer"),
    maintainer_email=manifest.find("maintainer").get("email"),
    license=manifest.findtext("license"),
    python_requires=">=3.10",
    packages=find_packages(str(ROOT), include=[PACKAGE, f"{PACKAGE}.*"]),
    package_data={PACKAGE: ["py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{PACKAGE}"]),
        *((str(Path("share", PACKAGE, path.parent)), [str(path)]) for path in shared_files()),
    ],
    install_requires=requirements("library"),
    extras_require={group: requirements(group) for group in ("gymnasium", "ros", "test")},
    entry_points={
        "console_scripts": [
            f"cmz = {PACKAGE}.cli.main:main",
            *(f"{SCRIPTS[node]} = {PACKAGE}.nodes.{node}:main" for node in NODES),
        ]
    },
    zip_safe=False,
    distclass=PlatformDistribution,
    cmdclass={
        "install": InstallWithoutEgg,
        "install_data": InstallWithInterfaces,
        "develop": DevelopWithInterfaces,
    },
)
