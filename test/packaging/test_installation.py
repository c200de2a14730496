"""The package as users install it, away from the checkout.

These compile the messages and download about a gigabyte, so they run only with CMZ_TEST_INSTALL=1,
which .ci/run sets.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tools import interfaces
from tools.project import NODES, PACKAGE, ROOT, prepended, requirements, sourced_ros

CASE = ROOT / "test" / "cases" / "paper_t15"
CART_LOG = ROOT / "test" / "cases" / "cart" / "log.csv"
# Between them these use every package in requirements/library.txt.
ON_THE_FLOORS = (
    "test/packaging/test_dependencies.py",
    "test/cli/test_progress.py",
    "test/logs/bag/test_bag_log.py",
    "test/logs/csv/test_csv_log.py",
    "test/reports/test_plots.py",
)
FROM_THE_CHECKOUT = (
    "PYTHON",
    "PYTEST",
    "AMENT",
    "CMAKE",
    "COLCON",
    "LD_LIBRARY",
    "_ROS_",
    "ROS_DISTRO",
    "GIT",
)
SEARCH_PATHS = ("PATH", "PYTHONPATH", "LD_LIBRARY_PATH", "AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH")
VERSION = ElementTree.parse(ROOT / "package.xml").findtext("version")
SITE_PACKAGES = "lib/python{}.{}/site-packages".format(*sys.version_info)

pytestmark = [
    pytest.mark.skipif(
        not os.environ.get("CMZ_TEST_INSTALL"), reason="CMZ_TEST_INSTALL is not set"
    ),
    pytest.mark.timeout(1800),
]


def call(*command, cwd, status=0, variables=None):
    clean = {k: v for k, v in os.environ.items() if not k.startswith(FROM_THE_CHECKOUT)}
    variables = clean | (variables or {})
    result = subprocess.run(command, cwd=cwd, env=variables, capture_output=True, text=True)
    output = result.stdout + result.stderr
    assert result.returncode == status and "Traceback" not in output, output[-4000:]
    return output


def ros_alone() -> dict[str, str]:
    """Return the variables of a shell that has ROS 2 and this Python, but not the checkout."""
    variables = {"ROS_DISTRO": sourced_ros() or "", "_ROS_WHEELS_BOOTSTRAP_COMPLETE": ""}
    for name in SEARCH_PATHS:
        entries = filter(None, os.environ.get(name, "").split(os.pathsep))
        variables[name] = os.pathsep.join(e for e in entries if not Path(e).is_relative_to(ROOT))
    ros = interfaces.generator_prefix()
    for name, path in (
        ("PATH", Path(sys.executable).parent),
        ("LD_LIBRARY_PATH", ros / "lib"),
        *(("LD_LIBRARY_PATH", bundled) for bundled in (ros / SITE_PACKAGES).glob("ros_*.libs")),
        ("AMENT_PREFIX_PATH", ros),
        ("CMAKE_PREFIX_PATH", ros),
    ):
        variables[name] = prepended(variables, name, path)
    return variables


def sourced(script: Path) -> dict[str, str]:
    """Return the variables of that shell once it has sourced `script`."""
    variables = ros_alone()
    shell = ("sh", "-c", '. "$0" && env -0', script)
    listed = call(*shell, cwd=script.parent, variables=variables).split("\0")
    pairs = (entry.partition("=")[::2] for entry in listed)
    return variables | {name: value for name, value in pairs if name in SEARCH_PATHS}


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """A repository of the checkout's files as they are now, in a workspace's src/."""
    copy = tmp_path_factory.mktemp("workspace") / "src" / "cmz_safe_control"
    listed = call("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in filter(lambda name: (ROOT / name).is_file(), listed.split("\0")):
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(ROOT / name, copy / name)
    call("git", "init", "-q", cwd=copy)
    call("git", "add", ".", cwd=copy)
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    call("git", *identity, "commit", "-q", "-m", "Copy", cwd=copy)
    return copy


@pytest.fixture
def scripts(tmp_path):
    """The bin/ of a new virtual environment."""
    call(sys.executable, "-m", "venv", "environment", cwd=tmp_path)
    yield tmp_path / "environment" / "bin"
    shutil.rmtree(tmp_path / "environment")


@pytest.fixture
def workspace(clone):
    """The clone's workspace with nothing installed. build/ stays, to compile the messages once."""
    folder = clone.parents[1]
    yield folder
    (folder / "src" / interfaces.NAME).unlink(missing_ok=True)
    # colcon's --symlink-install fails if the files in this log are gone.
    (folder / "build" / PACKAGE / "install.log").unlink(missing_ok=True)
    # ament's own build folder fits only the layout that it was made for.
    for made in ("install", "src/client", f"build/{interfaces.NAME}"):
        shutil.rmtree(folder / made, ignore_errors=True)
    assert not call("git", "status", "--porcelain", cwd=clone)


def check_demo(cmz, cwd, variables=None):
    demo = (cmz, "demo", "--steps", "40", "-o", "demo")
    assert "violations: 0" in call(*demo, cwd=cwd, variables=variables)
    call(cmz, "verify", "demo/certificate.json", "demo/log.csv", cwd=cwd, variables=variables)


def check_commands(prefix: Path, variables: dict[str, str] | None = None) -> None:
    """Run each command where `ros2 run` looks for it, and by its name in bin/."""

    def run(*command: object, status: int = 0) -> str:
        return call(*command, cwd=prefix, status=status, variables=variables)

    for folder in ("bin", f"lib/{PACKAGE}"):
        assert run(prefix / folder / "cmz", "--version") == f"cmz {VERSION}\n"
    for node in NODES:
        assert os.access(prefix / "bin" / f"cmz-{node}", os.X_OK)
        required = "radius" if node == "calibration" else "problem"
        assert f"parameter {required}" in run(prefix / "lib" / PACKAGE / node, status=2)
    assert "parameter problem" in run(prefix / "bin" / "cmz-controller", status=2)
    assert (prefix / "share/ament_index/resource_index/packages" / PACKAGE).exists()


def imported_from(package: str, variables: dict[str, str]) -> Path:
    program = f"import {package}; print(*{package}.__path__)"
    return Path(call(sys.executable, "-c", program, cwd="/", variables=variables).strip())


def files_naming(text: object, prefix: Path) -> list[Path]:
    files = (path for path in prefix.rglob("*") if path.is_file())
    return [path for path in files if str(text).encode() in path.read_bytes()]


def build_workspace(workspace: Path, *options: str, separate: bool, variables=None) -> str:
    """Build with interfaces/ linked into src/ as a separate package, or without the link."""
    link = workspace / "src" / interfaces.NAME
    link.unlink(missing_ok=True)
    if separate:
        link.symlink_to(f"{PACKAGE}/interfaces")
    # CMake's cache would keep this from an earlier test.
    linking = f"-DAMENT_CMAKE_SYMLINK_INSTALL={int('--symlink-install' in options)}"
    colcon = (sys.executable, "-m", "colcon", "build", *options, "--cmake-args", linking)
    output = call(*colcon, cwd=workspace, variables=variables or ros_alone())
    compiled = (workspace / "log/latest_build" / PACKAGE / "stdout.log").read_text()
    assert ("-- Installing:" in compiled) != separate
    return output


def check_client(graph, workspace: Path) -> None:
    """Have the workspace's C++ client talk to the workspace's nodes."""
    install = workspace / "install"
    variables = sourced(install / "setup.sh")
    problem = ("--ros-args", "-p", f"problem:={CASE / 'problem.yaml'}")
    nodes = [
        graph.run([install / PACKAGE / "lib" / PACKAGE / node, *problem], node, variables)
        for node in ("controller", "learner")
    ]
    client = graph.run([install / "client/lib/client/client"], "client", variables)
    assert graph.wait_for_exit(client) == 0
    assert "mode: waiting" in client.output and "bad_goal: " in client.output
    assert "guessing" in client.output
    assert [node.stop() for node in nodes] == [0, 0]


def check_first_steps(cmz, cwd):
    """Go from a bare log to a checked tube, which takes the libraries that the demo does not."""
    signals = ("--states", "position,velocity", "--inputs", "force")
    call(cmz, "init", CART_LOG, "-o", "first", *signals, cwd=cwd)
    call(cmz, "learn", "first/problem.yaml", CART_LOG, "-o", "t.json", "--plot", "t.png", cwd=cwd)
    assert "tube" in call(cmz, "verify", "t.json", CART_LOG, cwd=cwd)
    assert (cwd / "t.png").exists()


@pytest.mark.skipif(sys.version_info >= (3, 13), reason="the floors have no wheels past 3.12")
def test_the_oldest_permitted_versions_work(clone, scripts):
    floors = [line.replace(">=", "==") for line in requirements("library")]
    assert all("==" in line for line in floors)
    runners = [line for line in requirements("test") if line.startswith(("pytest", "hypothesis"))]
    call(scripts / "pip", "install", *floors, *runners, cwd=clone)
    call(scripts / "python", "-m", "pytest", "-q", *ON_THE_FLOORS, cwd=clone)


def test_the_wheel_learns_without_ros_and_runs_the_demo_with_it(clone, scripts, tmp_path):
    # This builds the source distribution, and the wheel from that.
    call(sys.executable, "-m", "build", "--outdir", tmp_path, clone, cwd=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    shutil.unpack_archive(wheel, tmp_path / "unpacked", "zip")
    assert not files_naming(f"{tempfile.gettempdir()}/", tmp_path / "unpacked")
    cmz = scripts / "cmz"
    call(scripts / "pip", "install", "--no-compile", wheel, cwd=tmp_path)
    assert "ros-rclpy" not in call(scripts / "pip", "list", cwd=tmp_path)
    call(cmz, "learn", CASE / "problem.yaml", CASE / "log.csv", "-o", "c.json", cwd=tmp_path)
    call(cmz, "verify", "c.json", CASE / "log.csv", cwd=tmp_path)
    check_first_steps(cmz, tmp_path)
    library = "from cmz_safe_control import SafetyFilter, learn, load_log, load_problem"
    call(scripts / "python", "-c", library, cwd=tmp_path)
    assert "[ros]" in call(cmz, "demo", cwd=tmp_path, status=2)

    call(scripts / "pip", "install", "--no-compile", f"{wheel}[ros]", cwd=tmp_path)
    check_demo(cmz, cwd=tmp_path)
    check_commands(scripts.parent)
    assert (scripts.parent / SITE_PACKAGES / PACKAGE / "py.typed").exists()


def test_a_git_url_with_the_extra_runs_the_demo(clone, scripts, tmp_path):
    url = f"cmz_safe_control[ros] @ git+file://localhost{clone}"
    call(scripts / "pip", "install", "--no-compile", url, cwd=tmp_path)
    check_first_steps(scripts / "cmz", tmp_path)
    check_demo(scripts / "cmz", cwd=tmp_path)


def test_an_editable_installation_has_every_command(clone: Path, scripts: Path) -> None:
    # Built without ROS, to save compiling the messages again. It runs with the checkout's.
    call(scripts / "pip", "install", "setuptools>=64", "wheel", cwd=clone)
    call(scripts / "pip", "install", "--no-deps", "--no-build-isolation", "-e", ".", cwd=clone)
    assert call(scripts / "cmz", "--version", cwd="/") == f"cmz {VERSION}\n"
    variables = {name: os.environ.get(name, "") for name in SEARCH_PATHS}
    libraries = [Path(entry) for entry in sys.path if entry]
    variables["PYTHONPATH"] = prepended({}, "PYTHONPATH", clone, *libraries)
    check_commands(scripts.parent, variables)


@pytest.mark.parametrize(
    "options",
    [
        "--root {root} --install-lib $base/" + SITE_PACKAGES + " --install-scripts $base/bin",
        "--root {root} --install-scripts $base/lib/" + PACKAGE,
        "",
    ],
    ids=["as bloom runs it", "with scripts where ros2 run looks", "with a prefix alone"],
)
def test_setup_py_installs_into_a_prefix(
    options: str, clone: Path, workspace: Path, tmp_path: Path
) -> None:
    root, prefix = tmp_path / "staged", tmp_path / "opt" / "ros"
    build = ("build", "--build-base", workspace / "build" / PACKAGE / "build")
    install = ("install", "--prefix", prefix, *(word.format(root=root) for word in options.split()))
    record = tmp_path / "record"
    setup = (sys.executable, "setup.py", *build, *install, "--record", record)
    call(*setup, cwd=clone, variables=ros_alone())
    if options:
        assert not prefix.exists()
        (root / prefix.relative_to("/")).parent.rename(prefix.parent)
    files = {str(path) for path in prefix.rglob("*") if path.is_file()}
    assert set(record.read_text().splitlines()) == files
    assert not files_naming(root, prefix) and not files_naming(workspace, prefix)
    variables = sourced(prefix / "share" / interfaces.NAME / "local_setup.sh")
    assert imported_from(PACKAGE, variables) == prefix / SITE_PACKAGES / PACKAGE
    assert (prefix / SITE_PACKAGES / PACKAGE / "py.typed").exists()
    check_commands(prefix, variables)


def test_a_cpp_client_works_with_the_interfaces_nested_or_separate(graph, workspace: Path) -> None:
    install, client = workspace / "install", workspace / "src" / "client"
    shutil.copytree(Path(__file__).with_name("client"), client)
    manifest = (client / "package.xml").read_text()
    variables = ros_alone()
    for step, separate in enumerate((False, True, False)):
        owner = interfaces.NAME if separate else PACKAGE
        (client / "package.xml").write_text(manifest.replace(interfaces.NAME, owner))
        output = build_workspace(workspace, separate=separate, variables=variables)
        # Users build again in a shell that has sourced the last build.
        variables = sourced(install / "setup.sh")
        assert imported_from(interfaces.NAME, variables).is_relative_to(install / owner)
        assert any((install / PACKAGE).rglob(f"*{interfaces.NAME}*")) != separate
        assert (f"delete {install / interfaces.NAME}" in output) == (step == 2)
        check_client(graph, workspace)
    assert (imported_from(PACKAGE, variables) / "py.typed").exists()
    check_commands(install / PACKAGE, variables)


def test_a_merged_workspace_keeps_separate_interfaces_until_they_leave(workspace: Path) -> None:
    install = workspace / "install"
    for selection, separate in (((), True), (("--packages-select", PACKAGE), True), ((), False)):
        build_workspace(workspace, "--merge-install", *selection, separate=separate)
        variables = sourced(install / "setup.sh")
        assert imported_from(interfaces.NAME, variables).is_relative_to(install)
        assert interfaces.installed_by_colcon(install) == separate
    check_commands(install, variables)


def test_a_workspace_built_with_links_runs_the_demo(workspace: Path) -> None:
    install = workspace / "install"
    build_workspace(workspace, "--symlink-install", separate=False)
    variables = sourced(install / "setup.sh")
    check_demo("cmz", workspace, variables)
    assert (imported_from(PACKAGE, variables) / "py.typed").exists()
    build_workspace(workspace, "--symlink-install", separate=True)
    variables = sourced(install / "setup.sh")
    assert not imported_from(interfaces.NAME, variables).is_relative_to(install / PACKAGE)
    check_commands(install / PACKAGE, variables)
