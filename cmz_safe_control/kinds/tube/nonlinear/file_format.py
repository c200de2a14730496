"""Reading a nonlinear tube certificate's own keys."""

from dataclasses import replace

import numpy as np

from ....common.entries import Entry
from ....model.problem import Problem
from ....model.terms import checked_terms
from .. import file_format
from ..certificate import TubeCertificate
from ..model import scaling_of
from .certificate import NonlinearTubeCertificate
from .columns import Columns

KEYS = ("terms", *file_format.KEYS, "rest", "weights", "term_sizes", "term_trends")
OPTIONAL_KEYS = ("fitted_changes", "bridge", "bias", "whitening")


def read(root: Entry, problem: Problem) -> TubeCertificate:
    """Return the certificate in a file whose keys are known to be the right ones."""
    names, given = problem.states + problem.inputs, root["terms"].value
    terms = () if given == [] else checked_terms(given, names, problem.limits_box())
    trends = root["term_trends"].matrix(len(terms), len(names) + 1) if terms else None
    columns = Columns(
        scaling_of(problem),
        terms,
        root["term_sizes"].vector(len(terms)),
        np.zeros((0, len(names) + 1)) if trends is None else trends,
    )
    shared = file_format.read_as(NonlinearTubeCertificate, root, problem, columns)
    size = shared.model.theta.shape[1]
    model = replace(
        shared.model,
        point=root["rest"].vector(len(names)),
        bias=root["bias"].vector(len(problem.states)) if root["bias"].given else None,
        whitening=root["whitening"].matrix(size, size) if root["whitening"].given else None,
    )
    backup = replace(shared.backup, weights=root["weights"].vector(None))
    return replace(shared, model=model, backup=backup)
