"""Copper and gold from drill holes: a fit, a co-simulation, and the tonnage of ore."""

import gstools as gs
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import gstools_rowcol as rc

GRADES = {"normalizer": gs.normalizer.LogNormal, "seed": 1}
DETECTION_LIMIT = 0.15  # Gold, in g/t.
BLOCK_TONNES = 2.7 * 20 * 20 * 8

# A made-up deposit, which plunges to the north-east, and its assays.
lode = gs.Exponential(len_scale=[90, 45, 20], angles=rc.gslib_angles(60, -20))
deposit = rc.Coregionalization(
    ["Cu", "Au"], [(lode, [[0.4, 0.35], [0.35, 0.6]])], [[0.04, 0.02], [0.02, 0.08]]
)
depths = np.arange(-78, 0, 4.0)
nodes = [np.arange(5, 400, 10.0), np.arange(5, 300, 10.0), depths]
truth = rc.MultiSRF(deposit, mean={"Cu": -0.9, "Au": -1.3}, **GRADES).structured(nodes)
cells = truth.to_dataframe().reset_index()
cells["hole"] = cells.groupby(["x", "y"]).ngroup()
collars = np.random.default_rng(0).choice(40 * 30, 36, replace=False)
assays = cells[cells.hole.isin(collars)].copy()
assays["Au"] = assays.Au.where(assays.Au >= DETECTION_LIMIT)

blank = rc.Coregionalization(["Cu", "Au"], [gs.Exponential(dim=3)])
drilled = rc.MultiSRF(blank, **GRADES).condition(
    [assays.x, assays.y, assays.z],
    assays,
    upper={"Au": DETECTION_LIMIT},
    exact=True,
    unbiased=True,
)
fitted = drilled.fit_model()
print(fitted.fit)
check = fitted.cross_validate(groups=assays.hole)
inside = abs(check.probability - 0.5).where(check.variable == "Cu", drop=True) < 0.45
print(f"Without their hole, {float(inside.mean()):.0%} of Cu lie in the 90 % interval.")
members = fitted.structured(nodes, realizations=40)


def grade_tonnage(grades: xr.Dataset) -> xr.Dataset:
    """Return the mass and the mean grade of the blocks above each cut-off."""
    blocks = (grades.Cu + 0.7 * grades.Au).coarsen(x=2, y=2, z=2).mean()
    cutoffs = xr.Dataset(coords={"cutoff": np.linspace(0.2, 1.6, 15)}).cutoff
    ore, space = blocks.where(blocks > cutoffs), ["x", "y", "z"]
    tonnes = ore.count(space) * BLOCK_TONNES
    return xr.Dataset({"ore (Mt)": tonnes / 1e6, "its grade (%)": ore.mean(space)})


figure, panels = plt.subplot_mosaic(
    "ccTG;aaTG", figsize=(12, 3.8), layout="constrained"
)
section = members.isel(realization=0, y=15)
for key, name, unit in (("c", "Cu", "%"), ("a", "Au", "g/t")):
    section[name].plot(ax=panels[key], x="x", vmax=1.5, cbar_kwargs={"label": unit})
    panels[key].set(title=f"{name}, on a section of one realization", aspect=1.5)
curves, true = grade_tonnage(members), grade_tonnage(truth)
for panel, name in zip((panels["T"], panels["G"]), curves, strict=True):
    low, median, high = curves[name].quantile([0.05, 0.5, 0.95], "realization")
    panel.fill_between(low.cutoff, low, high, alpha=0.3, label="90 % of realizations")
    panel.plot(median.cutoff, median, label="median")
    panel.plot(median.cutoff, true[name], "k--", label="truth")
    panel.set(xlabel="cut-off (% Cu equivalent)", ylabel=name)
panels["T"].legend(fontsize="small")
figure.savefig("grade_tonnage.png", dpi=85)
