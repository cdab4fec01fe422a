"""One field for each model."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import gstools_rowcol as rc

SHAPE = {"anis": 0.5, "angles": 0.5}
MODELS = [
    rc.RotatedGaussian(len_scale=20, **SHAPE),
    rc.RandomizedUniform(len_scale=12, **SHAPE),
    rc.RandomizedSimpson(len_scale=12, **SHAPE),
    rc.RandomizedExponential(len_scale=12, **SHAPE),
    rc.RandomizedGaussian(distribution=stats.lognorm(2), len_scale=15, **SHAPE),
    rc.Spherical(len_scale=50, **SHAPE),
    rc.DampedCosine(len_scale=25, omega=1, **SHAPE),
    rc.StepSpectrum(len_scale=10, wavenumbers=[1, 2.5], weights=[3, 1], **SHAPE),
    rc.OrnsteinUhlenbeck(len_scale=[40, 20]),
    rc.DampedOscillator(len_scale=[15, 5], damping=[1, 0.2]),
]

figure, panels = plt.subplots(
    2, len(MODELS) // 2, figsize=(14, 6), layout="constrained"
)
for panel, model in zip(panels.flat, MODELS, strict=True):
    field = rc.SRF(model, seed=1).structured([np.arange(300)] * 2)
    field.plot.imshow(
        x="x", ax=panel, vmin=-3, vmax=3, cmap="RdBu_r", add_colorbar=False
    )
    panel.set(title=f"{model.name}\n{field.generator}", aspect=1)
    panel.set_axis_off()
figure.savefig("model_sheet.png", dpi=85)
