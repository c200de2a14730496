"""From a model and its gain to a certificate, or to the reason that there is none."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ... import capacity
from ...arrays import Array
from ...errors import Cause, InvalidCertificateError, NoCertificateError, NoRoomError
from ...model.problem import DisturbanceEstimate
from .certificate import TubeCertificate
from .constraints import Backup, TooLongError
from .estimated import Examined
from .gain import Tuning, central_rest, room_around, tune
from .guarantee import Coverage, Estimate, ModelBox
from .model import TubeModel
from .regression import Windows
from .zone_room import clear_share, require_room
from .zones import Faces

DECAYS = (0.5, 0.8)
SETTLING = 0.004
# An estimated bound is widened until it tightens some limit by at least this share.
USUAL_TIGHTENING = 0.15
_NARROWER = (2.0, 4.0, 8.0, 16.0, 32.0)
_PLAN_ROOM = 4.0  # times the most that the gain and a command can ask for, so that it never binds


@dataclass(frozen=True, eq=False)
class Design:
    """A model with a tuned gain, a steady state `rest`, and each limit's `room` there."""

    model: TubeModel
    tuning: Tuning
    rest: Array
    room: Array

    certificate_type: ClassVar[type[TubeCertificate]] = TubeCertificate

    @classmethod
    def of(cls, model: TubeModel) -> "Design":
        """Tune a gain for a model."""
        model, rest = cls._at_rest(model)
        if rest is None:
            raise NoRoomError(
                "No certificate: by the model, no command within input_limits holds the machine "
                "still inside state_limits. Check the limits against the log's range.",
                Cause.ACTUATOR,
            )
        room = room_around(model, rest)
        tuning = cls._tuned(model, room)
        if tuning is None:
            raise NoRoomError(
                "No certificate: by the model, the inputs cannot make the machine settle within "
                f"the limit of {capacity.MAX_HORIZON:,} samples. A state that they do not act on "
                "drifts or is very slow, or the log does not show how they act on it.",
                Cause.ACTUATOR,
            )
        design = cls(model, tuning, rest, room)
        return design._among_zones() if model.scaling.problem.keep_out else design

    def _among_zones(self) -> "Design":
        """Narrow the tubes of the zones' states, at the others' cost, while that gains room."""
        faces, best = Faces.of(self.model.scaling), self

        def worth(design: Design) -> tuple[float, float]:
            """The share of states that can rest among the zones, times what the limits keep."""
            error = design.model.error
            if isinstance(design.model.scaling.problem.disturbance, DisturbanceEstimate):
                error = error * max(1.0, USUAL_TIGHTENING / design.tightening(error).max())
            shares = design.tightening(error)
            tubes, kept = (shares * self.room)[faces.states], 1 - shares.max()
            return clear_share(faces, tubes) * kept, -tubes.max() if kept > 0 else -np.inf

        most, is_zoned = worth(best), np.isin(np.arange(len(self.room)), faces.states)
        for factor in _NARROWER:
            tuning = self._tuned(self.model, self.room / np.where(is_zoned, factor, 1.0))
            if (
                tuning is None
                or not (found := worth(design := replace(self, tuning=tuning))) > most
            ):
                break
            best, most = design, found
        return best

    @classmethod
    def refined(cls, model: TubeModel, examined: Examined, windows: Windows) -> TubeModel:
        """Return a model with any further bounds that this design estimates from its log."""
        return model

    @staticmethod
    def _at_rest(model: TubeModel) -> tuple[TubeModel, Array | None]:
        return model, central_rest(model)

    @staticmethod
    def _tuned(model: TubeModel, room: Array) -> Tuning | None:
        return tune(model, room)

    def tightening(self, error: Array) -> Array:
        """Return the tightening of each hard limit for such errors, over its room, or else 0."""
        return np.asarray(self.tuning.spread @ error / self.room * self.model.is_hard)

    def size(self, error: Array) -> float:
        """Return the one tightening by which designs are compared."""
        return float(self.tightening(error).max())

    def issue(
        self, evidence: ModelBox | Estimate, coverage: Coverage, samples: int
    ) -> TubeCertificate:
        """Return the certificate, checked, and with a safe plan for the machine at rest."""
        gain = self.tuning.gain
        plan_bound = _PLAN_ROOM * float(
            1 + (np.abs(gain) @ self.model.limits.reach[: gain.shape[1]]).max()
        )
        backup = Backup(gain, np.array(DECAYS), plan_bound, SETTLING, self.tuning.weights)
        if self.model.bias is None and Design.tightening(self, self.model.error).max() >= 1:
            raise self._no_room()
        try:
            certificate = self.certificate_type.with_least_horizon(
                self.model, backup, evidence, coverage, samples
            )
        except TooLongError as error:
            raise NoCertificateError(
                f"No certificate: {error}. The machine is slow beside its sample_time.", Cause.SIZE
            ) from None
        except InvalidCertificateError:
            raise self._no_room() from None
        at_rest = self.model.standing[: self.model.layout.size] @ self.rest
        if not certificate.has_plan(at_rest, among_zones=False):
            raise self._no_room()
        if certificate.zones is not None:
            require_room(certificate.loop, certificate.constraints, certificate.zones)
        return certificate

    def _no_room(self) -> NoRoomError:
        model, shares = self.model, Design.tightening(self, self.model.error)
        scaling, limits, worst = model.scaling, model.limits, int(shares.argmax())
        above = (limits.rows @ model.standing @ self.rest - limits.middle)[worst] >= 0
        state = int((self.tuning.spread[worst] * model.error).argmax())
        return NoRoomError(
            f"No certificate: constraint tightening takes {shares[worst]:.0%} of the room under "
            f"the limit {limits.names[worst][int(above)]}, with a history of {model.history}. "
            f"Most of that is the error in predicting {scaling.problem.states[state]}, up to "
            f"{model.error[state] * scaling.state_scale[state]:.3g} in a sample.",
            Cause.DISTURBANCE,
            float(shares[worst]),
        )
