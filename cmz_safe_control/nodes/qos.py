"""The quality of service of the package's topics. Publishers and subscribers share these."""

from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
from rclpy.qos import (
    DurabilityPolicy,
    QoSProfile,
    ReliabilityPolicy,
)

# state and command
STREAM = QoSProfile(depth=10)

# status, certificate and markers
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)

# step: deep, so that a learner that joins late or was cut off still gets the samples
STEPS = QoSProfile(depth=2000, durability=DurabilityPolicy.TRANSIENT_LOCAL)

# nominal_command: best effort, which connects to any publisher, and only the newest counts
NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)

# the action's services: a request that does not fit in the queue would never be answered
REQUESTS = QoSProfile(depth=1000)

# rclpy watches each topic for a peer that does not match, and each watch slows every wake of the
# executor. So the controller keeps them only where a user's own node may not match.
UNWATCHED_OUT = {"event_callbacks": PublisherEventCallbacks(use_default_callbacks=False)}
UNWATCHED_IN = {"event_callbacks": SubscriptionEventCallbacks(use_default_callbacks=False)}

_NEVER = 10**18  # nanoseconds


def incompatibility(publisher: QoSProfile, subscription: QoSProfile) -> str:
    """Return a policy that the subscription asks for and the publisher does not offer, if any."""
    if (publisher.reliability, subscription.reliability) == (
        ReliabilityPolicy.BEST_EFFORT,
        ReliabilityPolicy.RELIABLE,
    ):
        return "reliability: reliable"
    if (publisher.durability, subscription.durability) == (
        DurabilityPolicy.VOLATILE,
        DurabilityPolicy.TRANSIENT_LOCAL,
    ):
        return "durability: transient_local"
    for policy in ("deadline", "liveliness_lease_duration"):
        # Zero stands for none as well, which rclpy's own comparison does not know.
        offered, asked = (
            getattr(end, policy).nanoseconds or _NEVER for end in (publisher, subscription)
        )
        if asked < min(offered, _NEVER):
            return f"{policy}: {asked / 1e9:g} s"
    return ""
