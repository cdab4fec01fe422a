import numpy as np
import pytest
from scipy import stats

from gstools_rowcol.core.noise import Noise, coordinate_address
from gstools_rowcol.kernels import noise


@pytest.mark.usefixtures("kernels")
def test_words_are_splitmix64():
    state, expected = 1234567, []
    for _ in range(5):
        z = state = (state + 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        expected.append(z ^ z >> 31)
    assert noise.mix(1234567 + noise.offsets(np.arange(1, 6))).tolist() == expected


def test_ziggurat_layers_have_equal_area():
    areas = noise._EDGES[1:-1] * np.diff(noise._HEIGHTS[1:])
    np.testing.assert_allclose(areas, noise._EDGES[0] * noise._HEIGHTS[1], rtol=1e-10)


def test_distribution_is_normal_into_the_tails():
    values = Noise.from_seed(1, range(4)).normal(np.arange(5_000_000)).ravel()
    edges = np.array([-np.inf, *np.linspace(-4.6, 4.6, 185), np.inf])
    counts = np.histogram(values, edges)[0]
    expected = np.diff(stats.norm.cdf(edges)) * values.size
    assert stats.chisquare(counts, expected).pvalue > 1e-3
    for tail, share in [(4.04, 2 * stats.norm.sf(4.04)), (4.6, 2 * stats.norm.sf(4.6))]:
        mean = share * values.size
        assert abs((np.abs(values) > tail).sum() - mean) < 4 * mean**0.5
    assert abs(values.var() - 1) < 4 * (2 / values.size) ** 0.5


@pytest.mark.parametrize("address", [np.asarray, coordinate_address])
@pytest.mark.parametrize("power", [1, 2])
def test_no_correlation_at_any_lag(address, power):
    index = address(np.arange(-32, 32))
    values = Noise.from_seed(0, range(64)).normal(*np.ix_(index, index)) ** power
    values = (values - values.mean()) / values.std()
    correlation = np.fft.irfftn(np.abs(np.fft.rfftn(values)) ** 2).ravel() / values.size
    assert np.abs(correlation[1:]).max() < 5.5 / values.size**0.5


def test_seeds_and_children_are_independent():
    parent, index = Noise.from_seed(1, range(1)), np.arange(100_000)
    streams = [parent.child(0), parent.child(1), Noise.from_seed(2, range(1)).child(0)]
    correlation = np.corrcoef([stream.normal(index)[0] for stream in streams])
    assert np.abs(correlation - np.eye(3)).max() < 4 / index.size**0.5


def test_a_value_depends_on_its_address_alone():
    box = Noise.from_seed(5, range(3)).box(range(-200, 200), range(300))
    rows, columns = np.random.default_rng(0).integers(0, 300, (2, 5000))
    picked = Noise.from_seed(5, range(2, 3)).normal(rows - 200, columns)
    np.testing.assert_array_equal(picked[0], box[2, rows, columns])
