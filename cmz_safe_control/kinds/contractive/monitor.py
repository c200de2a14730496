"""Noticing the first step that no model of a certificate explains."""

import numpy as np
from numpy.typing import ArrayLike

from ... import capacity
from ...arrays import Array
from ...errors import NoCertificateError
from ...model.identification import NEGLIGIBLE, step_slabs
from ...sets.zonotope import facet_normals
from .certificate import Certificate


class ModelMonitor:
    """Tests single steps against a certificate's model set and disturbance."""

    def __init__(self, certificate: Certificate) -> None:
        self._model_set = model_set = certificate.model_set
        scaling, noise = model_set.scaling, model_set.noise
        n = scaling.shape[0]
        # The noise's own facets come first, as a large model set knows only its bounding box.
        self._facets = facet_normals(noise.generators)
        normals = np.concatenate(
            [self._facets, *(part.normals @ np.eye(n)[part.states] for part in model_set.parts)]
        )
        # The central model's error, as one affine map of [x, u, x+] in the user's units.
        basis = np.eye(2 * n + len(scaling.input_scale) + 1)[:, :-1]
        regressors = scaling.regressors(basis[:, :n], basis[:, n:-n])
        errors = scaling.states(basis[:, -n:]) - noise.center - regressors @ model_set.centre.T
        self._offset = normals @ errors[-1]
        self._slope = normals @ (errors[:-1] - errors[-1]).T
        self._reach = np.abs(normals @ noise.generators).sum(axis=1) + NEGLIGIBLE

    def explains(self, state: ArrayLike, acting_input: ArrayLike, next_state: ArrayLike) -> bool:
        """Say whether some model and disturbance give this step, to 1e-7 of the limits."""
        step = np.concatenate([state, acting_input, next_state], dtype=float)
        if not sum(map(abs, step.tolist())) < capacity.MAX_MAGNITUDE:
            return False
        if (np.abs(self._slope.dot(step) + self._offset) <= self._reach).all():
            return True
        model_set, n = self._model_set, self._model_set.scaling.shape[0]
        regressors = model_set.scaling.regressors(step[None, :n], step[None, n:-n])
        targets = model_set.scaling.states(step[None, -n:]) - model_set.noise.center
        try:
            for part in model_set.parts:
                rows, middles, radii = step_slabs(part, regressors, targets, NEGLIGIBLE)
                misses = np.abs(part.models.extremes[2] @ rows.T - middles) - radii
                if not (misses <= 0).all(axis=1).any():
                    part.models.cut(rows, middles, radii).support(rows[:1])
            return not model_set.boxes_noise or self._within_facets(regressors, targets)
        except NoCertificateError:  # no model is left, or the solver failed and explains nothing
            return False

    def _within_facets(self, regressors: Array, targets: Array) -> bool:
        """Test each facet of the noise by itself, which can miss a step that just fails jointly."""
        normals = np.concatenate([self._facets, -self._facets])
        reach = self._model_set.support(normals, np.tile(regressors, (len(normals), 1)))[0]
        reach += np.tile(self._reach[: len(self._facets)], 2)
        return bool((normals @ targets[0] <= reach + NEGLIGIBLE * np.abs(targets).max()).all())
