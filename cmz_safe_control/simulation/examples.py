"""Finding the examples, each a folder with problem.yaml and parameters.yaml."""

from pathlib import Path

from ..errors import InputError

# How many samples the demo runs, unless it is told.
DEMO_STEPS = {
    **dict.fromkeys(("paper", "cart", "cartpole", "drone", "corridor"), 400),
    "pendulum": 1500,
    "rover": 1800,
    "arm": 1500,
    "warehouse": 1800,
    "motor": 400,
    "pillar": 1500,
    "link": 1000,
}
EXAMPLES = tuple(DEMO_STEPS)


def example_folder(name: str) -> Path:
    """Return an example's folder: in the checkout, or under the prefix of an installation."""
    if name not in EXAMPLES:
        from ..common.entries import (
            suggestion,  # loads numpy, which the command line starts without
        )

        raise InputError(
            f"there is no example {name!r}: {suggestion(name, EXAMPLES)}"
            f"The examples are {', '.join(EXAMPLES)}"
        )
    package = Path(__file__).resolve().parents[1]
    installed = [prefix / "share" / package.name for prefix in package.parents]
    for place in (package.parent, *installed):
        if (place / "package.xml").is_file() and (place / "config" / name).is_dir():
            return place / "config" / name
    raise InputError(f"the files of the example {name} are missing; install the package again")
