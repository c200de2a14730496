"""What code that is shared by all kinds of certificate needs to know about each."""

from dataclasses import dataclass

from .fence import SPEED


@dataclass(frozen=True)
class Traits:
    """The properties of a kind. Shared code reads these, and never tests for the kind itself."""

    #: It has a contraction to certify and a method to choose.
    has_contraction: bool = False
    #: Its model looks back over unbroken runs of samples, and does not take steps singly.
    has_history: bool = True
    #: Its guard plans commands ahead, on a model that is fitted to the log.
    plans: bool = False
    #: Its model has terms that are nonlinear in the state.
    has_terms: bool = False
    #: Its states are a robot's pose and rates in the plane, which a fence limits.
    has_pose: bool = False
    #: It learns lags and delays itself, and its bounds cover jitter, latency, and the motion
    #: between two samples.
    covers_timing: bool = False
    #: It only scales nominal commands down, and never moves the machine by itself.
    only_scales: bool = False
    #: The states whose dynamics it learns, from the first up to the second.
    modelled_states: tuple[int, int | None] = (0, None)


TRAITS = {
    "contractive": Traits(has_contraction=True, has_history=False),
    "tube": Traits(plans=True),
    "nonlinear_tube": Traits(plans=True, has_terms=True),
    "fence": Traits(
        has_pose=True,
        covers_timing=True,
        only_scales=True,
        modelled_states=(SPEED, None),
    ),
}
