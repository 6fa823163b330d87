import warnings

import numpy as np
import pytest

from conebin import (
    ConebinWarning,
    InputError,
    build_response,
    point,
    read_events,
    reconstruct,
    simulate,
)
from conebin.grids.binning import Binning
from conebin.grids.data_space import DataSpace
from conebin.grids.sky import ImageGrid
from conebin.imaging.images import summarise
from conebin.physics.materials import find_material
from conebin.responses.cube.klein_nishina.columns import integrate_pixels
from simulation.examples import (
    CAESIUM,
    HEADS,
    LOPSIDED,
    REFERENCE,
    WITH_ELECTRONS,
    camera,
    layer,
    one_direction,
    weighted_areas,
)

# The flights through the reference camera take seconds to sum, and a process keeps them.
pytestmark = pytest.mark.xdist_group("klein-nishina")


def integrated_areas(model, line, binning):
    return integrate_pixels(model, line, [model.energy_window(line)], binning, [0]).weights[0, 0]


def distance(one, other):
    """The share of one distribution that has to move to make the other."""
    return abs(one / one.sum() - other / other.sum()).sum() / 2


def test_two_thin_plates_have_the_area_that_the_cross_sections_give():
    plates = camera(
        layer("Si", "scatterer", 10, 1, 1, density=0.01),
        layer("CdTe", "absorber", 10, 1, 1, density=0.01, top=-100, offset=[100, 0]),
    )
    left = CAESIUM / (1 + CAESIUM / 511 * (1 - 0.5**0.5))  # after a scatter through 45°
    ratio = left / CAESIUM
    per_steradian = 2.818e-13**2 / 2 * ratio**2 * (ratio + 1 / ratio - 0.5)  # cm²
    electrons = 0.1 * 0.01 * 6.022e23 * 14 / 28.085
    absorbed = 100 * find_material("CdTe", 0.01).attenuation(left).photo / (2 * 100**2)
    area = integrated_areas(plates, CAESIUM, one_direction((0, 0))).sum()
    assert area == pytest.approx(electrons * per_steradian * absorbed, rel=0.01)


def test_integration_is_monte_carlo_where_photons_scatter_only_once():
    # One stack that does both, so a good part of the events are in reversed order.
    gas = camera(
        layer("C", "both", [60, 40], 8, 4, count=5, spacing=10, density=0.005, threshold=25,
              resolution={"constant": 4}),
    )  # fmt: skip
    binning = one_direction((20, 10), DataSpace((7, 7, 12)))
    integrated = integrated_areas(gas, 300, binning)
    simulated = weighted_areas(gas, [300], binning, 4_000_000)[0][0]
    assert integrated.sum() == pytest.approx(simulated.sum(), rel=0.025)
    assert distance(integrated, simulated) < 0.04


@pytest.mark.sweep(quick=[0, 2])
@pytest.mark.parametrize(
    ("model", "position", "share", "most"),
    [
        pytest.param(LOPSIDED, (15, -10), 0.75, 0.1, id="lopsided"),
        pytest.param(REFERENCE, (0, 0), 0.97, 0.03, id="reference"),
        pytest.param(REFERENCE, (-25, 18), 0.97, 0.03, id="off axis"),
    ],
)
def test_integration_gives_monte_carlos_response_less_repeated_scatters(
    model, position, share, most
):
    binning = Binning(ImageGrid((1, 1), (1.3, 1.3), position), DataSpace())
    integrated = integrated_areas(model, CAESIUM, binning)
    simulated = weighted_areas(model, [CAESIUM], binning, 4_000_000)[0][0]
    assert share < integrated.sum() / simulated.sum() < 1
    assert distance(integrated, simulated) < most


def test_what_the_integral_cannot_follow_is_refused_or_said():
    binning = Binning(ImageGrid((2, 2)), DataSpace((3, 3, 4)))
    with pytest.raises(InputError, match="monte-carlo"):
        build_response(HEADS, method="klein-nishina", binning=binning)
    with warnings.catch_warnings(action="error"), pytest.raises(ConebinWarning, match="too high"):
        build_response(WITH_ELECTRONS, method="klein-nishina", binning=binning)


def test_a_wide_pixel_is_the_mean_of_its_parts():
    window, space = [REFERENCE.energy_window(CAESIUM)], DataSpace()
    whole, parts = (Binning(ImageGrid((n, n), (5.2, 5.2), (10, 0)), space) for n in (1, 4))
    mean = integrate_pixels(REFERENCE, CAESIUM, window, parts, np.arange(16)).weights.mean(axis=0)
    assert distance(integrated_areas(REFERENCE, CAESIUM, whole), mean[0]) < 1e-3


def test_a_line_fills_its_own_band_only():
    windows = [REFERENCE.energy_window(line) for line in (356, CAESIUM)]
    binning = Binning(ImageGrid((1, 1), (1.3, 1.3)), DataSpace())
    lower, own = integrate_pixels(REFERENCE, CAESIUM, windows, binning, [0]).weights[0]
    assert not lower.any()
    np.testing.assert_allclose(own, integrated_areas(REFERENCE, CAESIUM, binning), rtol=1e-4)


@pytest.fixture(scope="module")
def response():
    binning = Binning(ImageGrid((26, 24), (33.8, 31.2), (-3, 3)), DataSpace())
    return build_response("reference", method="klein-nishina", binning=binning)


def assert_found(events, response, truth):
    sources = summarise(reconstruct(events, response, methods="mle"))["sources"]
    for source, (alpha, delta, fluence) in zip(sources[: len(truth)], truth, strict=True):
        assert np.hypot(source["alpha"] - alpha, source["delta"] - delta) < 0.4
        assert source["fluence"] == pytest.approx(fluence, rel=0.05)


@pytest.mark.sweep
def test_the_response_places_a_source_from_analog_transport(response):
    assert np.isinf(response["effective_events"]).all()
    events = simulate("reference", point(-7.3, 4.4), events=30_000, seed=3)
    assert_found(events, response, [(-7.3, 4.4, events.attrs["sky"][0]["flux"])])


def test_the_response_places_the_sources_of_an_independent_simulation(response, test_data):
    events = read_events(test_data / "reference" / "two_points.csv.gz")
    with pytest.warns(UserWarning, match="idealisation"):
        assert_found(events, response, [(8, -5, 42_725), (-14, 12, 21_362)])


@pytest.mark.parametrize(
    "layers",
    [
        [layer("Si", "scatterer", 50, 1, 5, top=-30), layer("CdTe", "absorber", 50, 1, 5)],
        [layer("CZT", "both", 20, 10, 2)],
    ],
    ids=["upside down", "no depth"],
)
def test_a_camera_that_can_record_nothing_is_refused(layers):
    with pytest.raises(InputError, match="records no event"):
        integrated_areas(camera(*layers), CAESIUM, one_direction((0, 0)))
