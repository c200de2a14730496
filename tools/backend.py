"""The build backend: setuptools, plus ROS's generators wherever they are needed and can run."""

import platform
import sys
from typing import Any

from setuptools import build_meta
from setuptools.build_meta import *  # noqa: F403

from . import interfaces
from .project import requirements, sourced_ros


def _generators() -> list[str]:
    if not interfaces.has_compiler():
        return []
    if sourced_ros():
        # pip's isolation hides the system packages that the installation's generators import.
        return ["catkin-pkg", "empy<4", "lark", "numpy", "PyYAML", *interfaces.build_tools()]
    if (sys.platform, platform.machine()) != ("linux", "x86_64"):
        return []
    return [*requirements("interfaces"), *interfaces.build_tools()]


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:  # type: ignore[no-redef]
    return [*build_meta.get_requires_for_build_wheel(config_settings), *_generators()]


def get_requires_for_build_editable(config_settings: Any = None) -> list[str]:  # type: ignore[no-redef]
    return [*build_meta.get_requires_for_build_editable(config_settings), *_generators()]
