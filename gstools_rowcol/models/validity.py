"""Proof that a function is no covariance."""

import gstools as gs
import numpy as np

from ..methods.dense.factor import covariance_matrix
from .decomposition import terms
from .memo import is_library_model

CLEARLY_NEGATIVE = 1e-5
"""A negative share of the variance that rounding cannot explain."""


def no_covariance(model: gs.CovModel, evidence: str) -> ValueError:
    return ValueError(
        f"{model.name} is no covariance in {model.dim}-D: {evidence}. No field has it. "
        "Use a positive definite model, or check its parameters and its dim."
    )


def require_covariance(model: gs.CovModel) -> None:
    """Raise if a model is shown to be invalid at its own scale, whatever the mesh."""
    for part in terms(model):
        if not part.check_dim(part.dim):
            raise no_covariance(part, "it is valid only in fewer dimensions")
        if is_library_model(part):
            continue
        side = {1: 80, 2: 14, 3: 6}.get(part.dim, 3)
        nodes = part.anisometrize(gs.generate_grid([np.arange(side)] * part.dim))
        for step in part.len_rescaled * 2.0 ** np.arange(-4, 2):
            matrix = covariance_matrix(part.cov_spatial, step * nodes, step * nodes)
            if not np.isfinite(matrix).all():
                raise no_covariance(part, "it is NaN or infinite at some lags")
            least = np.linalg.eigvalsh(matrix)[0]
            if least < -CLEARLY_NEGATIVE * part.var:
                raise no_covariance(
                    part, f"a grid of step {step:.3g} has the eigenvalue {least:.2g}"
                )
