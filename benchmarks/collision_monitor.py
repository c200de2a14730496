"""The controller beside Nav2's collision monitor: real processes, the same bases and laser."""

import math
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml
from ament_index_python import PackageNotFoundError, get_package_prefix

from cmz_safe_control import save_certificate
from cmz_safe_control.model.fence import DRIVES, HOLONOMIC
from cmz_safe_control.nodes.processes import (
    Process,
    keep_discovery_local,
    node_command,
    private_domain,
)
from cmz_safe_control.nodes.side_node import side_node

from .ground.base_judge import judge_base
from .ground.base_topics import TopicPilot
from .ground.bases import BUILDS, Base, Build, certify
from .report import Row, duration, print_progress

_MONITOR, _MANAGER = "collision_monitor", "lifecycle_manager"
_TUNING_SEED, _SEED = 1, 0


class Zones(NamedTuple):
    """An approach zone, `padding` wider than the body, and stop zones `depth` ahead of its way."""

    seconds: float = 1.2
    padding: float = 0.01
    depth: float = 0.0
    min_points: int = 6
    time_step: float = 0.1


_CANDIDATES = [Zones(*one, 2, 0.05) for one in product((1.2, 2.0), (0.02, 0.06), (0.0, 0.15))]


class Outcome(NamedTuple):
    """One run."""

    contacts: float
    missed_the_door: bool
    stuck: float
    door_time: float
    nearest: float
    latency: float

    def rank(self) -> tuple[float, ...]:
        """Tuning takes the least: safe first, then quick, and then with the most room to spare."""
        return (
            self.contacts,
            self.missed_the_door,
            self.stuck,
            round(self.door_time, 2),
            -self.nearest,
        )

    def __str__(self) -> str:
        door = "no door" if self.missed_the_door else f"door {self.door_time:.2f}x"
        counts = f"{self.contacts:g} contacts, stuck {self.stuck:g} times"
        return f"{counts}, {100 * self.nearest:.1f} cm, {door}, {duration(self.latency)}"


def measure(quick: bool) -> Iterator[Row]:
    keep_discovery_local()
    samples = 300 if quick else 4000
    for name, build in BUILDS.items():
        print_progress(f"the {name} base")
        ours = str(_run(build, our_nodes, _SEED, samples))
        try:
            found = _run(build, partial(_nav2_nodes, Zones()), _SEED, samples)
        except PackageNotFoundError:
            yield Row(f"The {name} base", ours, "skipped: Nav2 is not installed")
            continue
        yield Row(f"The {name} base, against the monitor's defaults", ours, str(found))
        tried = {}
        for zones in _CANDIDATES[: 1 if quick else None]:
            tried[zones] = _run(build, partial(_nav2_nodes, zones), _TUNING_SEED, samples // 3)
            print_progress(f"{zones[:3]}: {tried[zones]}")
        best = min(tried, key=lambda zones: tried[zones].rank())
        tuned = f"{best.seconds:g} s, padding {best.padding:g} m, stop zones {best.depth:g} m"
        found = _run(build, partial(_nav2_nodes, best), _SEED, samples)
        yield Row(f"The same, against tuned zones ({tuned})", ours, str(found))


def _run(
    build: Build, nodes: Callable[[Build, Path], list[list[str]]], seed: int, samples: int
) -> Outcome:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        domain, base = stack.enter_context(private_domain()), Base(build, seed)
        for index, command in enumerate(nodes(build, folder)):
            stack.callback(Process(command, folder / f"{index}.log", domain).stop, patience=2)
        node = stack.enter_context(side_node("base", domain))
        pilot = TopicPilot(node, base, answers_odometry=nodes is our_nodes)
        pilot.connect()
        found = judge_base(base, pilot, samples).figures
    contacts, stuck, door, nearest = map(found.get, ("contacts", "stuck", "door_time", "nearest"))
    latency = np.median(pilot.latencies)
    return Outcome(*np.array([contacts, door == math.inf, stuck, door, nearest, latency]).tolist())


def our_nodes(build: Build, folder: Path) -> list[list[str]]:
    """Learn a fence by laser, and return the commands that start the nodes with it."""
    save_certificate(certify(build, folder, "laser"), folder / "certificate.json")
    paths = ["pose.pose.position.x", "pose.pose.position.y", "yaw"]
    paths += [f"twist.twist.{field}" for field in DRIVES[build.drive].twist_fields]
    values = {
        "problem": str(folder / "problem.yaml"),
        "certificate": str(folder / "certificate.json"),
        "fields": [f"odom:{path}" for path in paths],
        "topic_types": ["odom:nav_msgs/msg/Odometry"],
        "command_type": "twist",
        "use_sim_time": True,
    }
    file = _parameter_file(folder, values)
    return [node_command(node, [file]) for node in ("state_input", "controller")]


def _nav2_nodes(zones: Zones, build: Build, folder: Path) -> list[list[str]]:
    """The other values are those of Nav2's bringup, but that the monitor never falls silent."""
    (back, front, side), padding = build.ends, zones.padding
    body = np.array([back, front, -side, side])
    values = {
        "use_sim_time": True,
        "base_frame_id": "base_link",
        "cmd_vel_in_topic": "nominal_command",
        "cmd_vel_out_topic": "command",
        "transform_tolerance": 0.2,
        "source_timeout": 1.0,
        "stop_pub_timeout": 1e6,
        "observation_sources": ["scan"],
        "scan": {"type": "scan", "topic": "scan"},
        "polygons": ["approach", *["stop"] * bool(zones.depth)],
        "approach": {
            "type": "polygon",
            "action_type": "approach",
            "points": _box(body + padding * np.array([-1, 1, -1, 1])),
            "time_before_collision": zones.seconds,
            "simulation_time_step": zones.time_step,
            "min_points": zones.min_points,
        },
        "stop": _stop_zones(body, zones, build.drive == HOLONOMIC),
    }
    monitor, manager = (
        [f"{get_package_prefix(f'nav2_{name}')}/lib/nav2_{name}/{name}", "--ros-args"]
        for name in (_MONITOR, _MANAGER)
    )
    managing = ("autostart:=true", "bond_timeout:=0.0", f"node_names:=[{_MONITOR}]")
    return [
        [*monitor, "--params-file", str(_parameter_file(folder, values))],
        [*manager, *(word for value in managing for word in ("-p", value))],
    ]


def _stop_zones(body: Any, zones: Zones, is_holonomic: bool) -> dict[str, Any]:
    """Each is the body moved the way of the command, so that the robot can leave a wall."""
    ways = {}
    for quarter in range(0, 4, 1 if is_holonomic else 2):
        way, speeds = 1j**quarter, [-9.0, -1e-6] if quarter and not is_holonomic else [1e-6, 9.0]
        ends = (math.remainder((quarter + half) * math.pi / 2, math.tau) for half in (-0.5, 0.5))
        ways[f"way_{quarter}"] = {
            "points": _box(body + zones.depth * np.repeat([way.real, way.imag], 2)),
            **dict(zip(("linear_min", "linear_max"), speeds, strict=True)),
            **dict(zip(("direction_start_angle", "direction_end_angle"), ends, strict=True)),
        }
    ways["turning"] = {"points": _box(body), "linear_min": -9.0, "linear_max": 9.0}
    return {
        "type": "velocity_polygon",
        "action_type": "stop",
        "min_points": zones.min_points,
        "holonomic": is_holonomic,
        "velocity_polygons": list(ways),
        **{name: own | {"theta_min": -9.0, "theta_max": 9.0} for name, own in ways.items()},
    }


def _box(sides: Any) -> str:
    back, front, right, left = sides.tolist()
    return str([[front, left], [front, right], [back, right], [back, left]])


def _parameter_file(folder: Path, values: dict[str, Any]) -> Path:
    (folder / "nodes.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": values}}))
    return folder / "nodes.yaml"
