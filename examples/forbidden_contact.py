"""The same proportions with free contacts, and with sand kept away from clay."""

import matplotlib.pyplot as plt
import numpy as np

import gstools_rowcol as rc

model = rc.RotatedGaussian(len_scale=[30, 12], angles=0.5)
shares = {"sand": 0.3, "silt": 0.4, "clay": 0.3}
colours = {"sand": "gold", "silt": "darkkhaki", "clay": "saddlebrown"}
cases = {"Any two may meet": None, "Sand never meets clay": [("sand", "clay")]}

figure, panels = plt.subplots(
    2, 3, figsize=(13, 7), width_ratios=[1, 1.7, 1.2], layout="constrained"
)
for (rule, picture, curves), (title, forbidden) in zip(
    panels, cases.items(), strict=True
):
    facies = rc.SequentialIndicator(model, shares, forbidden=forbidden, seed=1)
    print(facies.rule, end="\n\n")
    facies.rule.plot(rule, colors=colours)
    facies.structured([np.arange(300), np.arange(220)])
    facies.plot(ax=picture, colors=colours).set(title=title, aspect=1)
    covariance = facies.indicator_covariance(np.linspace(0, 70, 100))
    covariance.sel(category="sand").plot.line(x="lag", ax=curves)
    curves.set(title="Indicator covariance with sand")
figure.savefig("forbidden_contact.png", dpi=85)
