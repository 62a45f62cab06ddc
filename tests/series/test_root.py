import numpy as np
import pytest
from scipy.special import erfc

from torchheat.series.contour import Contour
from torchheat.series.root import continuation, double_layer_sequence, taylor


def step_response(path, time):
    """Of e^{−w path}/w, in closed form."""
    scaled = path / (2 * np.sqrt(time))
    return 2 * np.sqrt(time / np.pi) * np.exp(-(scaled**2)) - path * erfc(scaled)


@pytest.mark.parametrize("path", [0.0, 0.01, 3.0])
def test_the_contour_inverts_over_five_decades(path):
    contour, time = Contour.until(20), np.geomspace(2e-4, 20, 30)
    root = np.sqrt(contour.frequency)
    found = (contour.step(time) @ (np.exp(-root * path) / root)).real
    assert abs(found - step_response(path, time)).max() < 1e-7


def test_the_double_layers_sequence_is_its_taylor_series():
    r = np.array([0.1, 2.0, 9.0])
    terms = np.exp(-r) * r ** np.arange(9)[:, None]
    wanted = taylor(lambda w: (1 + w * r[:, None]) * np.exp(-w * r[:, None]), 8)
    assert np.allclose(double_layer_sequence(8) @ terms, wanted.T, atol=1e-9)


@pytest.mark.parametrize("depth", [0.1, 0.8, 3.0])
def test_a_short_series_continues_to_all_times(depth):
    contour, time = Contour.until(20), np.linspace(0.1, 20, 100)
    wanted = step_response(2 * depth, time) - 0.6 * step_response(3.1 * depth, time)

    def error(orders):
        series = taylor(
            lambda w: (np.exp(-2 * depth * w) - 0.6 * np.exp(-3.1 * depth * w)) / w, orders
        )
        values = continuation(np.sqrt(contour.frequency), orders, depth) @ series
        return abs((contour.step(time) @ values).real - wanted).max() / wanted.max()

    assert error(13) < 1e-3
    assert error(13) < error(6) / 5
