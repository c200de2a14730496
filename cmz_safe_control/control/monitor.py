"""Noticing the first step that no model of a certificate explains."""

import numpy as np
from numpy.typing import ArrayLike

from .. import capacity
from ..errors import NoCertificateError
from ..model.identification import NEGLIGIBLE, step_slabs
from ..synthesis.certificate import Certificate


class ModelMonitor:
    """Tests single steps against a certificate's model set and disturbance."""

    def __init__(self, certificate: Certificate) -> None:
        self._model_set = model_set = certificate.model_set
        frame, noise = model_set.frame, model_set.noise
        n = frame.shape[0]
        normals = np.zeros((sum(len(part.normals) for part in model_set.parts), n))
        first = 0
        for part in model_set.parts:
            normals[first : first + len(part.normals), part.states] = part.normals
            first += len(part.normals)
        # The central model's error, as one affine map of [x, u, x+] in the user's units.
        basis = np.eye(2 * n + len(frame.input_scale) + 1)[:, :-1]
        regressors = frame.regressors(basis[:, :n], basis[:, n:-n])
        errors = frame.states(basis[:, -n:]) - noise.center - regressors @ model_set.centre.T
        self._offset = normals @ errors[-1]
        self._slope = normals @ (errors[:-1] - errors[-1]).T
        self._reach = np.concatenate([part.reach for part in model_set.parts]) + NEGLIGIBLE

    def explains(self, state: ArrayLike, acting_input: ArrayLike, next_state: ArrayLike) -> bool:
        """Say whether some model and disturbance give this step, to 1e-7 of the limits."""
        step = np.concatenate([state, acting_input, next_state], dtype=float)
        if not sum(map(abs, step.tolist())) < capacity.MAX_MAGNITUDE:
            return False
        if (np.abs(self._slope.dot(step) + self._offset) <= self._reach).all():
            return True
        model_set, n = self._model_set, self._model_set.frame.shape[0]
        regressors = model_set.frame.regressors(step[None, :n], step[None, n:-n])
        targets = model_set.frame.states(step[None, -n:]) - model_set.noise.center
        for part in model_set.parts:
            rows, middles, radii = step_slabs(part, regressors, targets, NEGLIGIBLE)
            misses = np.abs(part.models.extremes[2] @ rows.T - middles) - radii
            if (misses <= 0).all(axis=1).any():
                continue
            try:
                part.models.cut(rows, middles, radii).support(rows[:1])
            except NoCertificateError:  # a solver that fails explains nothing either
                return False
        return True
