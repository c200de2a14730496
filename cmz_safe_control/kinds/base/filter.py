"""What a kind of certificate must do in each sample, behind a `Guard`."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Protocol

from numpy.typing import ArrayLike

from ...arrays import Array, Indices
from ...errors import InputError


class Answer(NamedTuple):
    """What a guard decides in one sample.

    Attributes:
        command: What to send, in the problem's units. It is always inside the input limits.
        certified: Whether the guarantee covers this step.
        intervened: Whether the nominal command was replaced.
        limit: The limit that caused an intervention, or an empty string.
        cause: Why the step is not certified, or an empty string.
    """

    command: Array
    certified: bool
    intervened: bool
    limit: str = ""
    cause: str = ""


class BoundViolation(NamedTuple):
    """A step whose error exceeded its bound. A `gross` one cannot be an unlucky estimate."""

    text: str
    gross: bool = False


class Interventions(NamedTuple):
    """How a tube replaces a refused command. `Guard` describes the fields."""

    retry_refused: bool = False
    keep_direction: bool = False


class Sensors(Protocol):
    """What a filter knows from a localiser and from lasers. `Guard` describes the updates."""

    def update_localization(self, transform: ArrayLike, age: float) -> None: ...

    def update_scan(
        self,
        name: str,
        angles: ArrayLike,
        ranges: ArrayLike,
        age: float,
        duration: float,
        mount: ArrayLike | None,
    ) -> None: ...

    def missing(self) -> tuple[str, str]:
        """Return the key of a source that the robot must wait for, and the reason; or nothing."""


class Filter(ABC):
    """Decides commands for one certificate. Arguments are finite, and of the right size.

    Each sample brings one `see`, then any of the decisions, then one `sent`. A filter must pickle,
    as it is built in a worker process.
    """

    #: How many later predictions one bad measurement spoils.
    memory: int = 1
    #: For how many samples after a start or a gap it may be `warming_up`.
    warm_up: int = 0

    @property
    def warming_up(self) -> bool:
        """Whether it has seen too few samples, since a start or a gap, to certify anything."""
        return False

    def configure(self, interventions: Interventions) -> None:
        """Take the user's choice of `interventions`, before the first sample.

        Raises:
            InputError: This kind of certificate does not offer that choice.
        """
        if interventions.keep_direction:
            raise InputError("keep_direction needs a tube; add `history: auto` to the problem")

    def sensors(self) -> Sensors | None:
        """Return its sensors' readings, if it can have any."""
        return None

    def take_sensors(self, sensors: Any) -> None:  # noqa: B027
        """Go on from the `sensors` of another filter for the same problem."""

    def dock(self, speed: float) -> None:
        """Allow docking at `speed` m/s, as `Guard.dock` describes."""
        raise InputError("docking needs a fence with a map or scans")

    def drawing(self) -> dict[str, list[Any]]:
        """Return curves that picture the last answer, as complex places in the robot's frame."""
        return {}

    def lost_state(self, state: Array | None) -> Array | None:
        """Estimate the one state that was lost before this, if the bound covers that."""
        return None

    @abstractmethod
    def see(self, state: Array) -> BoundViolation | None:
        """Take the next measured `state`, and test the step that led to it, if that is known."""

    @abstractmethod
    def sent(self, command: Array) -> None:
        """Take the command that really went out, whoever chose it."""

    @abstractmethod
    def forget(self) -> None:
        """Let no step span this point."""

    def exempt(self) -> None:  # noqa: B027
        """Hold the coming measurement against nothing: it was off time, or another had control."""

    def reset(self) -> None:
        """Forget the past, and whatever it led to."""
        self.forget()

    @abstractmethod
    def covers(self) -> bool:
        """Say whether a certified command exists now."""

    @abstractmethod
    def filter(self, command: Array) -> Answer:
        """Pass a safe command exactly, and replace any other."""

    @abstractmethod
    def track(self, which: Indices, aim: Array) -> Answer:
        """Steer the states with the indices `which` to the `aim`, or as near to it as is safe."""

    @abstractmethod
    def hold(self, dither: Array) -> Answer:
        """Decide when there is no nominal command, adding as much of the dither as is safe."""

    @abstractmethod
    def retreat(self, command: Array | None) -> Answer:
        """Do the most cautious thing when there is no guarantee. The command may be ignored."""
