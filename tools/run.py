"""usage: ./run COMMAND [ARGUMENT...]

  demo [EXAMPLE]          watch four ROS 2 nodes learn to control a simulated machine
  init LOG... -o FOLDER   write a first problem from logs
  learn PROBLEM [LOG...]  learn a certificate from a prior, logs or both
  verify CERTIFICATE      check a certificate
  save -o CERTIFICATE     save that of a running learner
  replay CERTIFICATE LOG  show what its guard would have done in another run
  reproduce               redo the paper's experiments
  campaign                inject faults into closed loops on random plants
  bench                   measure speed against baselines
  test [PYTEST ARGUMENT]  lint, types, colcon build and colcon test
  test --quick            lint, types and the quick tests, in under three minutes
  exec COMMAND...         run any command in the environment

What is missing is set up once, inside the checkout. Add --help to a command for its options.
"""

import os
import signal
import sys
from typing import NoReturn

from .checks import run_checks
from .environment import Environment, SetupError


def main(arguments: list[str]) -> int:
    """Set up what the command needs and run it."""
    if not arguments or arguments[0] in ("-h", "--help", "help") or arguments == ["exec"]:
        asked = bool(arguments) and arguments != ["exec"]
        print(__doc__, end="", file=sys.stdout if asked else sys.stderr)
        return 0 if asked else 2
    try:
        return _dispatch(arguments[0], arguments[1:])
    except (SetupError, OSError) as error:
        print(f"run: {error}", file=sys.stderr)
        return 2


def _dispatch(verb: str, rest: list[str]) -> int:
    environment = Environment()
    environment.add_library()
    if verb in ("test", "exec"):
        environment.add_packages("test")
    if verb == "test" and "--quick" not in rest:
        environment.add_ros()
        return run_checks(environment, rest)
    environment.add_checkout()
    if verb in ("test", "exec") or (
        verb in ("demo", "bench", "save") and not {"-h", "--help"} & set(rest)
    ):
        environment.add_ros()
        environment.add_interfaces()
    if verb == "test":
        return run_checks(environment, [word for word in rest if word != "--quick"], quick=True)
    if verb == "bench":
        # The tests' packages hold the other simulators. Rows that lack a package say so.
        for group in () if {"-h", "--help"} & set(rest) else ("test", "simulators", "bench"):
            try:
                environment.add_packages(group)
            except SetupError:
                print(f"run: going on without requirements/{group}.txt", file=sys.stderr)
        return _become([str(environment.python), "-m", "benchmarks", *rest], environment)
    return _become(rest if verb == "exec" else ["cmz", verb, *rest], environment)


def _become(command: list[str], environment: Environment) -> NoReturn:
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Python ignores it, and the command would too
    try:
        os.execvpe(command[0], command, environment.variables)
    except FileNotFoundError:
        print(f"run: {command[0]}: command not found", file=sys.stderr)
        sys.exit(127)
