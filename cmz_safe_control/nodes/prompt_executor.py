"""An executor that hands each message to its callback with the least delay."""

from rclpy.executors import SingleThreadedExecutor
from rclpy.guard_condition import GuardCondition
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node

_FOR_EVER = -1


class PromptExecutor:
    """Spins one node that has only subscriptions, timers and services, with plain callbacks.

    For each message rclpy's executor builds a wait set, a task and two coroutines, which takes
    longer than a guard's decision. This keeps one wait set and takes messages itself, by the calls
    that `rclpy.wait_for_message` makes. It leaves timers and services to rclpy's executor, which
    also reports any QoS events then.
    """

    def __init__(self, node: Node) -> None:
        self._node = node
        self._others = SingleThreadedExecutor()
        self._others.add_node(node)
        self._waker = GuardCondition(None, None, node.context)
        self._gather()

    def wake(self) -> None:
        """End the present wait, from any thread."""
        self._waker.trigger()

    def spin_once(self) -> None:
        """Wait, then take one message of each ready subscription, in the order of their making."""
        wait_set = self._wait_set
        wait_set.clear_entities()
        wait_set.add_guard_condition(self._waker.handle)
        for subscription in self._subscriptions:
            wait_set.add_subscription(subscription.handle)
        for timer in self._timers:
            wait_set.add_timer(timer.handle)
        for service in self._services:
            wait_set.add_service(service.handle)
        wait_set.wait(_FOR_EVER)
        for index, subscription in enumerate(self._subscriptions):
            if wait_set.is_ready("subscription", index):
                taken = subscription.handle.take_message(subscription.msg_type, False)
                if taken is not None:
                    subscription.callback(taken[0])
        if wait_set.get_ready_entities("timer") or wait_set.get_ready_entities("service"):
            self._others.spin_once(timeout_sec=0)
            self._gather()  # a change of use_sim_time adds or removes a subscription

    def _gather(self) -> None:
        node = self._node
        self._subscriptions = list(node.subscriptions)
        self._timers, self._services = list(node.timers), list(node.services)
        guard_conditions, clients, events = 1, 0, 0
        self._wait_set = rclpy_implementation.WaitSet(
            len(self._subscriptions),
            guard_conditions,
            len(self._timers),
            clients,
            len(self._services),
            events,
            node.context.handle,
        )
