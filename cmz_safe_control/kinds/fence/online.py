"""Learning how a robot stops again, from the steps that it makes behind its fence."""

import numpy as np

from ..base.online import RefittingAdapter
from .bounds import MOST_FAILING, try_bounds
from .certificate import FenceCertificate
from .holonomic import steps_by_axis
from .learn import learn
from .motion import Motion
from .response import LEFT

_CLEARLY = 0.05  # a smaller gain, as a share, is within the scatter of the fit
_FURTHER = 1.2  # a tail that is so much longer has used up the usual margin
_LEAST_GROUND = 0.01  # m: and so is less ground than this


class FenceAdapter(RefittingAdapter[FenceCertificate]):
    """Takes a new fit that is no worse and clearly better, or that the robot now keeps to."""

    def refit(self) -> FenceCertificate:
        return learn(self.certificate.problem, self.offline, "exact", None)

    def is_better(self, candidate: FenceCertificate) -> bool:
        held = self.certificate
        by_axis = steps_by_axis(held.problem, self.offline)
        for old_axis, new_axis, steps in zip(held.axes, candidate.axes, by_axis, strict=True):
            motion = Motion.of(old_axis.problem, steps, old_axis.stopping.pivot)
            failed, tried = try_bounds(old_axis.stopping, old_axis.bounds, motion)
            rolls_further = new_axis.tail.travel > _FURTHER * old_axis.tail.travel + _LEAST_GROUND
            if failed > MOST_FAILING * tried or rolls_further:
                return True  # the robot has changed, and a true longer stop beats a false one
        old, new = (np.array(_costs(certificate, held)) for certificate in (held, candidate))
        covered, covers = (np.r_[one.covered, one.together] for one in (held, candidate))
        scatter = np.maximum(_CLEARLY * old, _LEAST_GROUND)
        if (new > old + scatter).any() or (covers < covered).any():
            return False
        return bool((new < old - scatter).any() or (covers > (1 + _CLEARLY) * covered).any())


def _costs(certificate: FenceCertificate, held: FenceCertificate) -> list[float]:
    """Return the ground that a certificate gives up at rest, and at the top speeds of another."""
    standoff = certificate.standoff
    stops = (
        axis.stopping_distance(direction, speed)
        for axis, other in zip(certificate.axes, held.axes, strict=True)
        for direction, speed in enumerate(other.stopping.top_rates[:LEFT])
    )
    return [standoff, *(standoff + distance for distance in stops)]
