"""The three published mixture correlations along y = x, and their sampled estimates.

A layered field shows the curve in one realization. Randomized fields show it only on
average: each one follows a Gaussian curve of its own.
"""

import matplotlib.pyplot as plt
import numpy as np

import gstools_rowcol as rc

MODELS = {
    "uniform on (0, 0.3)": rc.RandomizedUniform.from_shear(0, 0.3, shift=1),
    "exponential, rate 5": rc.RandomizedExponential.from_shear(5, shift=1),
    "rate 3.7, cut at 0.7": rc.RandomizedExponential.from_shear(
        3.7, shift=1, upper=0.7
    ),
}
STEP, STEPS = 0.5, np.arange(21)


def diagonal_correlation(fields):
    """Return the mean product (..., lag) at lags along y = x."""
    values, count = fields.values, fields.sizes["x"]
    products = (
        values[..., k:, k:] * values[..., : count - k, : count - k] for k in STEPS
    )
    return np.stack([product.mean(axis=(-2, -1)) for product in products], axis=-1)


figure, panels = plt.subplots(
    1, 3, figsize=(12, 3.8), sharey=True, layout="constrained"
)
lags, smooth = STEP * STEPS, np.linspace(0, STEP * STEPS[-1], 200)
for panel, (name, model) in zip(panels, MODELS.items(), strict=True):
    layered = rc.SRF(model, seed=1).structured([STEP * np.arange(1500)] * 2)
    members = rc.SRF(model, seed=1, mixture="randomized").structured(
        [STEP * np.arange(128)] * 2, realizations=400
    )
    curves = diagonal_correlation(members)
    singles = panel.plot(lags, curves[:8].T, color="0.8", linewidth=1)
    singles[0].set_label("single randomized members")
    panel.plot(smooth, model.cor_spatial([smooth, smooth]), "k", label="model")
    panel.plot(lags, diagonal_correlation(layered), "o", label="one layered field")
    panel.plot(lags, curves.mean(axis=0), "x", label="400 randomized members")
    panel.set(title=name, xlabel="x = y")
panels[0].set_ylabel("correlation")
panels[0].legend()
figure.savefig("mixture_curves.png", dpi=90)
