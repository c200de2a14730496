"""What the controller tells people: its status, its log, its markers and its diagnostics."""

import time

from cmz_safe_control_interfaces.msg import Status
from rclpy.node import Node
from visualization_msgs.msg import MarkerArray

from ...arrays import Array
from ...supervisor.steps import Mode
from ...supervisor.supervisor import Supervisor
from .. import qos
from ..diagnostics import ERROR, OK, WARN, Report
from ..messages import stamp_of
from .certificate_intake import Prepared
from .markers import MarkerView

# Seconds. A new mode or certificate is published at once, and new counts this often.
_PERIOD = 0.2
_LOG_PERIOD = 1.0
_SHOWN_FOR = 5.0
_AGAINST_LATENESS = (
    "Free the computer, or learn with a longer sample_time. Raise max_latency or period_tolerance "
    "only if the certificate's bound covers that much"
)
_LEVELS = {Mode.CERTIFIED: OK, Mode.OUTSIDE: ERROR, Mode.FALLBACK: ERROR}


class ControllerReports:
    """Publishes what the supervisor holds. `state` is the last one answered."""

    def __init__(
        self, node: Node, supervisor: Supervisor, view: MarkerView, held: Prepared | None
    ) -> None:
        self.state: Array | None = None
        self._node, self._supervisor, self._view = node, supervisor, view
        self._status = node.create_publisher(Status, "status", qos.LATCHED, **qos.UNWATCHED_OUT)
        self._markers = node.create_publisher(
            MarkerArray, "markers", qos.LATCHED, **qos.UNWATCHED_OUT
        )
        self._in_use: Prepared | None = None
        self._newest = held
        self._headline: tuple[object, ...] = ()
        self._published: dict[str, object] = {}
        self._logged: dict[str, object] = {}
        self._faults: list[str] = []
        self._warned_of_lateness = False
        self._warned_of = {""}
        self._frame = supervisor.frame
        self._refused: object = 0  # the count of refused states at the last diagnosis
        self._retreat = ""  # the latest cause, kept for the log as a retreat may be brief
        self._dropped = ""
        self._due = self._log_due = self._dropped_until = 0.0
        self._log(self._values())  # rclpy's first line takes many samples' time, so spend it now

    def accepted(self, prepared: Prepared) -> None:
        """Note a certificate whose set is to be drawn once it is in use."""
        self._find_in_use()
        self._newest = prepared

    def dropped(self, fields: set[str]) -> None:
        """Note the fields of a nominal Twist that do not reach the robot."""
        if fields:
            self._dropped = (
                f"the nominal command has {' and '.join(sorted(fields))}, which this robot cannot "
                "follow, so that is dropped"
            )
            self._dropped_until = time.monotonic() + _SHOWN_FOR

    def update(self) -> None:
        """Publish whatever has changed and is due. This is cheap when nothing is."""
        supervisor, store = self._supervisor, self._supervisor.store
        mode, cause = supervisor.standing()
        if mode is Mode.RETREATING:
            self._retreat = cause
        headline = (mode, store.adopted, store.epoch, store.in_use is None, supervisor.frame)
        if headline == self._headline and time.monotonic() < self._due:
            return
        values = self._values()
        now = self._node.get_clock().now().nanoseconds
        if values != self._published:
            status = Status(contraction=supervisor.contraction, **values)
            status.header.stamp = stamp_of(now)
            self._status.publish(status)
            if headline[1:] != self._headline[1:] or self._markers.get_subscription_count():
                self._find_in_use()
                outlines = [] if self._in_use is None else self._in_use.outlines
                drawing = self._view.draw(outlines, self.state, mode, now, supervisor.frame)
                if store.in_use is not None and self.state is not None:
                    curves = store.in_use.guard.drawing()
                    self._view.add_robot(drawing, curves, self.state, supervisor.limit)
                self._markers.publish(drawing)
        if time.monotonic() >= self._log_due or values["epoch"] != self._logged.get("epoch", 0):
            self._log(values)
        self._headline, self._published = headline, values
        self._due = time.monotonic() + _PERIOD

    def diagnose(self, saving_error: str, wiring_faults: list[str], warning: str) -> Report:
        """Return the entry for /diagnostics, and log each fault of the wiring that is new."""
        for fault in wiring_faults:
            if fault not in self._faults:
                self._node.get_logger().error(fault)
        self._faults = wiring_faults
        mode, cause = self._supervisor.standing()
        self._find_in_use()
        figures = self._in_use.figures if self._in_use else {}
        values = {"contraction": self._supervisor.contraction, **figures, **self._values()}
        level, message = _LEVELS.get(mode, WARN), f"{mode.value}: {cause}"
        lasting = self._supervisor.deadlines.lasting
        if lasting and mode is not Mode.FALLBACK:
            level, message = max(level, WARN), f"{mode.value}, but lateness lasts: {lasting}"
        if mode in (Mode.WAITING, Mode.FALLBACK) and values["states_refused"] != self._refused:
            level, message = ERROR, f"{message}; states are refused: {values['state_refusal']}"
        self._refused = values["states_refused"]
        for also in filter(
            None, (self._dropped * (time.monotonic() < self._dropped_until), warning)
        ):
            level, message = max(level, WARN), f"{message}. Also, {also}"
        if saving_error:
            level, message = ERROR, f"{mode.value}, but its state is not saved: {saving_error}"
        if wiring_faults:
            level, message = ERROR, ". ".join([message, *wiring_faults])
        return level, message, values

    def _find_in_use(self) -> None:
        held = self._supervisor.store.in_use
        known = (each for each in (self._newest, self._in_use) if each and each.checked is held)
        self._in_use = next(known, None)

    def _values(self) -> dict[str, object]:
        supervisor, store = self._supervisor, self._supervisor.store
        mode, cause = supervisor.standing()
        return {
            "mode": mode.value,
            "cause": cause,
            "has_certificate": store.in_use is not None,
            "epoch": store.epoch,
            "revision": store.revision,
            "withdrawal": store.withdrawal,
            "state_refusal": supervisor.state_refusal,
            "certificate_rejection": store.rejection,
            **vars(supervisor.counts),
            "nominal_refused": supervisor.nominal_commands.refused,
            "certificates_adopted": store.adopted,
            "certificates_rejected": store.rejected,
            "withdrawals": store.withdrawals,
        }

    def _way_back(self) -> str:
        store = self._supervisor.store
        if not store.halted or store.withdrawn is None:
            return ""
        return f". Remove the cause, then call {self._node.get_fully_qualified_name()}/rearm"

    def _log(self, values: dict[str, object]) -> None:
        changed = {name for name, value in values.items() if value != self._logged.get(name, 0)}
        logger = self._node.get_logger()
        if "epoch" in changed and values["withdrawal"]:
            logger.error(f"the certificate is withdrawn: {values['withdrawal']}{self._way_back()}")
        if "mode" in changed:
            logger.info(f"{values['mode']}: {values['cause']}")
        if "states_refused" in changed:
            logger.warning(f"refused a state: {values['state_refusal']}")
        if "nominal_refused" in changed:
            logger.warning(self._supervisor.nominal_commands.refusal)
        if "certificates_rejected" in changed:
            logger.warning(f"rejected a certificate: {values['certificate_rejection']}")
        lasting = self._supervisor.deadlines.lasting
        if lasting and not self._warned_of_lateness:
            logger.warning(f"lateness lasts: {lasting}. {_AGAINST_LATENESS}")
        self._warned_of_lateness = bool(lasting)
        if self._frame != self._supervisor.frame and self._view.needs_frame:
            self._frame = self._supervisor.frame
            logger.warning(f"the fence names no frame, so it is taken to be in {self._frame!r}")
        for warning in {self._supervisor.fallback_warning(), self._dropped} - self._warned_of:
            logger.warning(warning)
            self._warned_of.add(warning)
        if self._retreat:
            logger.warning(f"retreated: {self._retreat}")
            self._retreat = ""
        self._logged, self._log_due = values, time.monotonic() + _LOG_PERIOD
