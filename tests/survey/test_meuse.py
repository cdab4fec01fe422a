"""The whole study, on the zinc of the Meuse flood plain."""

import gstools as gs
import numpy as np
import pandas as pd
from support import shared_data

import gstools_rowcol as rc


def conditioned(table):
    points = [table.x, table.y]
    weights = rc.declustering_weights(points)
    scores = rc.NormalScore(table.zinc, weights, bounds=(0, 2500))
    lags, variogram = gs.vario_estimate(
        points, scores.normalize(table.zinc), np.linspace(0, 1500, 16)
    )
    model = gs.Spherical(dim=2)
    model.fit_variogram(lags, variogram, sill=1)
    srf = rc.SRF(model, normalizer=scores, seed=1)
    return srf.condition(points, table.zinc, exact=True)


def test_a_masked_ensemble_has_the_declustered_mean():
    table, cells = (
        pd.read_csv(shared_data(f"meuse{part}.csv")) for part in ("", "_grid")
    )
    plain = cells.set_index(["y", "x"]).soil.to_xarray()
    members = conditioned(table).structured(plain, realizations=20, mask=plain)
    assert (members.count(["x", "y"]) == len(cells)).all()
    declustered = np.average(
        table.zinc, weights=rc.declustering_weights([table.x, table.y])
    )
    assert abs(members.mean() - declustered) < abs(members.mean() - table.zinc.mean())


def test_the_intervals_cover_nine_in_ten_of_the_samples_left_out():
    table = pd.read_csv(shared_data("meuse.csv"))
    folds, covered = np.random.default_rng(0).permutation(len(table)) % 10, 0
    for fold in range(10):
        hidden = table[folds == fold]
        members = conditioned(table[folds != fold])(
            [hidden.x, hidden.y], realizations=2000
        )
        low, high = np.quantile(members, [0.05, 0.95], axis=0)
        covered += hidden.zinc.between(low, high).sum()
    assert abs(covered / len(table) - 0.9) < 3 * np.sqrt(0.09 / len(table))
