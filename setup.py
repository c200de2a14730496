"""An ament_python package that installs its nested interfaces package beside itself."""

import os
import shutil
import sys
from pathlib import Path
from xml.etree import ElementTree

from setuptools import Command, Distribution, find_packages, setup
from setuptools.command.develop import develop

# isort: split
from distutils.command.install_data import install_data  # setuptools provides it

# `colcon build --symlink-install` runs a link to this file from another folder.
sys.path.insert(0, str(Path(__file__).resolve().parent))
from tools import interfaces
from tools.project import NODES, PACKAGE, ROOT, requirements, shared_files

UNDER_COLCON = "COLCON" in os.environ
# pip on a machine that cannot build the messages still gets the library.
WITH_INTERFACES = UNDER_COLCON or bool(interfaces.generator_prefix() and interfaces.has_compiler())


def add_ros_parts(command: Command) -> list[str]:
    """Install the interfaces, and each command where the installer did not put it."""
    install = command.get_finalized_command("install")
    prefix = Path(install.install_data)
    libexec = f"lib/{PACKAGE}"
    if UNDER_COLCON:
        files = [forward(prefix / "bin" / "cmz", f"../{libexec}/cmz")]
    else:
        files = [forward(prefix / libexec / node, f"../../bin/cmz-{node}") for node in NODES]
    if not WITH_INTERFACES:
        command.warn("no C++ compiler or no ROS 2 here: installing the library without the nodes")
        return files
    folder = Path(command.get_finalized_command("build").build_temp, "interfaces").resolve()
    if not UNDER_COLCON:  # CMake's cache would name pip's last, deleted, build environment
        shutil.rmtree(folder, ignore_errors=True)
    prefix_tree, python_tree = interfaces.build(folder)
    files += command.copy_tree(str(prefix_tree), str(prefix))
    return files + command.copy_tree(str(python_tree), install.install_lib)


def forward(script: Path, target: str) -> str:
    """Write a script that runs `target`, a path relative to it."""
    script.parent.mkdir(parents=True, exist_ok=True)
    script.write_text(f'#!/bin/sh\nexec "$(dirname "$0")/{target}" "$@"\n')
    script.chmod(0o755)
    return str(script)


class InstallWithInterfaces(install_data):
    def run(self) -> None:
        super().run()
        self.outfiles.extend(add_ros_parts(self))


class DevelopWithInterfaces(develop):
    """For --symlink-install, which skips install_data."""

    def run(self) -> None:
        super().run()
        if not getattr(self, "uninstall", False):
            add_ros_parts(self)


class PlatformDistribution(Distribution):
    """The interfaces are compiled, so a wheel that has them fits one platform and one Python."""

    def has_ext_modules(self) -> bool:
        return WITH_INTERFACES

    def has_data(self) -> bool:
        """Make `pip install -e` run install_data."""
        return True


manifest = ElementTree.parse(ROOT / "package.xml").getroot()
# Under pip the nodes land on PATH, where names such as `controller` would be too general.
node_prefix = "" if UNDER_COLCON else "cmz-"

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
    extras_require={group: requirements(group) for group in ("ros", "test")},
    entry_points={
        "console_scripts": [
            f"cmz = {PACKAGE}.cli.main:main",
            *(f"{node_prefix}{node} = {PACKAGE}.nodes.{node}:main" for node in NODES),
        ]
    },
    zip_safe=False,
    distclass=PlatformDistribution,
    cmdclass={"install_data": InstallWithInterfaces, "develop": DevelopWithInterfaces},
)
