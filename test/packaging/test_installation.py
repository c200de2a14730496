"""The package as users install it, away from the checkout.

These download about a gigabyte, so they run only with CMZ_TEST_INSTALL=1, which .ci/run sets.
"""

import os
import shutil
import subprocess
import sys

import pytest

from tools.project import ROOT, requirements, sourced_ros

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

pytestmark = [
    pytest.mark.skipif(
        not os.environ.get("CMZ_TEST_INSTALL"), reason="CMZ_TEST_INSTALL is not set"
    ),
    pytest.mark.timeout(1800),
]


def call(*command, cwd, status=0, clean=True):
    variables = {
        k: v for k, v in os.environ.items() if not (clean and k.startswith(FROM_THE_CHECKOUT))
    }
    result = subprocess.run(command, cwd=cwd, env=variables, capture_output=True, text=True)
    output = result.stdout + result.stderr
    assert result.returncode == status and "Traceback" not in output, output[-4000:]
    return output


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


def check_demo(*cmz, cwd):
    assert "violations: 0" in call(*cmz, "demo", "--steps", "40", "-o", "demo", cwd=cwd)
    call(*cmz, "verify", "demo/certificate.json", "demo/log.csv", cwd=cwd)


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
    node = scripts.parent / "lib" / "cmz_safe_control" / "controller"  # where `ros2 run` looks
    assert "parameter problem" in call(node, cwd=tmp_path, status=2)


def test_a_git_url_with_the_extra_runs_the_demo(clone, scripts, tmp_path):
    url = f"cmz_safe_control[ros] @ git+file://localhost{clone}"
    call(scripts / "pip", "install", "--no-compile", url, cwd=tmp_path)
    check_first_steps(scripts / "cmz", tmp_path)
    check_demo(scripts / "cmz", cwd=tmp_path)


def test_a_workspace_built_with_links_runs_the_demo(clone):
    workspace = clone.parents[1]
    colcon = (sys.executable, "-m", "colcon", "build", "--symlink-install")
    call(*colcon, cwd=workspace, clean=not sourced_ros())
    assert not call("git", "status", "--porcelain", cwd=clone)
    check_demo("sh", "-c", '. install/setup.sh && exec cmz "$@"', "sh", cwd=workspace)
