"""Learning how a robot stops again, from the steps that it makes behind its fence."""

import numpy as np

from ...model.usable_steps import usable_steps
from ..base.online import RefittingAdapter
from .bounds import MOST_FAILING, try_bounds
from .certificate import FenceCertificate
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
        steps = usable_steps(held.problem, self.offline)
        motion = Motion.of(held.problem, steps, held.stopping.pivot)
        failed, tried = try_bounds(held.stopping, held.bounds, motion)
        rolls_further = candidate.tail.travel > _FURTHER * held.tail.travel + _LEAST_GROUND
        if failed > MOST_FAILING * tried or rolls_further:
            return True  # the robot has changed, and a longer stop that is true beats a false one
        speeds = held.stopping.top_rates[:LEFT]
        old, new = (np.array(_costs(certificate, speeds)) for certificate in (held, candidate))
        covered, covers = (
            np.r_[stopping.covered, stopping.together]
            for stopping in (held.stopping, candidate.stopping)
        )
        scatter = np.maximum(_CLEARLY * old, _LEAST_GROUND)
        if (new > old + scatter).any() or (covers < covered).any():
            return False
        return bool((new < old - scatter).any() or (covers > (1 + _CLEARLY) * covered).any())


def _costs(certificate: FenceCertificate, speeds: list[float]) -> list[float]:
    """Return the ground that a certificate gives up at rest, and at these speeds."""
    standoff = certificate.standoff
    stops = (
        certificate.stopping_distance(direction, speed) for direction, speed in enumerate(speeds)
    )
    return [standoff, *(standoff + distance for distance in stops)]
