"""Detects models that are not positive definite, and so are no covariance.

A user's own class is tried on small grids, where a negative eigenvalue of the
covariance matrix proves it invalid. Passing does not prove a model valid.
"""

import gstools as gs
import numpy as np

from ..methods.dense.factor import covariance_matrix
from .snapshot import is_library_model

CLEARLY_NEGATIVE = 1e-5
"""A negative share of the variance that rounding cannot explain."""


def no_covariance(model: gs.CovModel, evidence: str) -> ValueError:
    """Return the error for a model that `evidence` shows to be invalid."""
    return ValueError(
        f"{model.name} is no covariance in {model.dim}-D: {evidence}. No field has it. "
        "Use a positive definite model, or check its parameters and its dim."
    )


def require_covariance(term: gs.CovModel) -> None:
    """Raise if a term is shown to be invalid at its own scale, whatever the mesh."""
    if not term.check_dim(term.dim):
        raise no_covariance(term, "it is valid only in fewer dimensions")
    if is_library_model(term):
        return
    side = {1: 80, 2: 14, 3: 6}.get(term.dim, 3)
    nodes = term.anisometrize(gs.generate_grid([np.arange(side)] * term.dim))
    for step in term.len_rescaled * 2.0 ** np.arange(-4, 2):
        matrix = covariance_matrix(term.cov_spatial, step * nodes, step * nodes)
        if not np.isfinite(matrix).all():
            raise no_covariance(term, "it is NaN or infinite at some lags")
        least = np.linalg.eigvalsh(matrix)[0]
        if least < -CLEARLY_NEGATIVE * term.var:
            evidence = f"a grid of step {step:.3g} has the eigenvalue {least:.2g}"
            raise no_covariance(term, evidence)
