"""From a nonlinear model to its certificate, by the steps of a linear tube."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ....arrays import Array
from ....errors import NoRoomError
from ..design import Design
from ..estimated import Examined, bias_holds_out, least_live_bias
from ..gain import Tuning
from ..model import TubeModel
from ..regression import Windows, relative_whitening
from .certificate import NonlinearTubeCertificate
from .rest import middle_rest
from .tuning import LEAST_STRESS, NORM, Remainder, tune

_WIDE = 0.2  # of a limit


class NonlinearDesign(Design):
    """Its model is linearised at `rest`. Its tightening is an estimate, over several rests."""

    certificate_type = NonlinearTubeCertificate

    @classmethod
    def refined(cls, model: TubeModel, examined: Examined, windows: Windows) -> TubeModel:
        """Add the fit's leverage, and a bias if the tube is otherwise too wide to linearise."""
        model = replace(model, whitening=relative_whitening(examined.fit, windows))
        rest = middle_rest(model)
        if rest is None or Design.of(model.at(rest)).size(model.error) < _WIDE:
            return model
        if not bias_holds_out(model.scaling, windows):
            return model
        return replace(model, bias=least_live_bias(model, windows, model.error))

    @staticmethod
    def _at_rest(model: TubeModel) -> tuple[TubeModel, Array | None]:
        rest = middle_rest(model)
        return model if rest is None else model.at(rest), rest

    @staticmethod
    def _tuned(model: TubeModel, room: Array) -> Tuning | None:
        return tune(model, room)

    @cached_property
    def _remainder(self) -> Remainder:
        return Remainder(self.model)

    def tightening(self, error: Array) -> Array:
        tubes = self._remainder.widened(self.tuning.gain, error)
        return np.where(self.model.is_hard, tubes / self.room, 0.0)

    def size(self, error: Array) -> float:
        """Every wide tube adds to what is missed, so this is a power mean, under some stress."""
        shares = self.tightening(LEAST_STRESS * error)[self.model.is_hard] / LEAST_STRESS
        return float(np.mean(shares**NORM) ** (1 / NORM))

    def _no_room(self) -> NoRoomError:
        error, spread = super()._no_room(), self._remainder.spread(self.tuning.gain)
        if spread is None:
            return error
        tubes = spread[:, : len(self.model.error)] @ self.model.error
        if (linear := (tubes / self.room)[self.model.is_hard].max()) >= 1:
            return error
        return NoRoomError(
            f"No certificate: with a history of {self.model.history}, errors take {linear:.0%} of "
            "the room under a limit, and over so wide a tube the terms are too far from linear: "
            "what a linearisation misses takes the rest.",
            error.cause,
            max(linear, 1.0),
        )
