import numpy as np
import pytest

from conebin import InputError, disc, point, simulate
from conebin.events.table import cone_axes, cone_cosines, make_events
from conebin.grids.binning import Binning
from conebin.grids.data_space import DataSpace
from conebin.grids.sky import ImageGrid
from conebin.simulation.analog import record_events
from conebin.simulation.bank import make_banks
from conebin.simulation.beams import make_beams
from conebin.simulation.recording import hit_columns
from conebin.simulation.tables import make_tables
from conebin.simulation.weighted import tally_pixels
from simulation.examples import (
    BLOCK,
    CAESIUM,
    CRYSTALS,
    HEADS,
    LOPSIDED,
    REFERENCE,
    WITH_ELECTRONS,
    camera,
    chi_squared_chance,
    layer,
    one_direction,
    weighted_areas,
)

WINDOW = [REFERENCE.energy_window(CAESIUM)]


def test_the_reference_camera_has_1_35_cm2_inside_the_papers_bins():
    areas, _ = weighted_areas(REFERENCE, [CAESIUM], one_direction((0, 0)), 500_000)
    assert areas.sum() == pytest.approx(1.35, abs=0.015)


@pytest.mark.sweep(quick=[1, 5, 8, 9])
@pytest.mark.parametrize(
    ("model", "line", "position", "events"),
    [
        pytest.param(REFERENCE, CAESIUM, (0, 0), 200_000, id="reference"),
        pytest.param(REFERENCE, CAESIUM, (-28, 21), 100_000, id="off axis"),
        pytest.param(REFERENCE, CAESIUM, (120, 10), 20_000, id="from behind"),
        pytest.param(REFERENCE, 100, (10, 0), 100_000, id="100 keV"),
        pytest.param(REFERENCE, 5000, (10, 0), 10_000, id="5 MeV"),
        pytest.param(WITH_ELECTRONS, 1332.5, (5, -10), 15_000, id="electron range"),
        pytest.param(LOPSIDED, 511, (20, -15), 100_000, id="lopsided"),
        pytest.param(BLOCK, 356, (-35, 5), 100_000, id="one crystal"),
        pytest.param(CRYSTALS, 1332.5, (20, 10), 30_000, id="many hits"),
        pytest.param(HEADS, 511, (10, 5), 15_000, id="two heads"),
    ],
)
def test_weighted_transport_matches_analog_within_counting_error(model, line, position, events):
    space = DataSpace((5, 5, 8))
    observed = simulate(model, point(*position), line=line, events=events, seed=2)
    bins = space.locate(cone_axes(observed), cone_cosines(observed))
    fluence = observed.attrs["sky"][0]["flux"]
    counts = np.bincount(bins[bins >= 0], minlength=space.bins)

    # The scatter among runs gives each bin's own error: rare bins have heavier histories.
    runs = [
        weighted_areas(model, [line], one_direction(position, space), 100_000, seed)[0][0] * fluence
        for seed in range(16)
    ]
    expected, noise = np.mean(runs, axis=0), np.var(runs, axis=0, ddof=1) / len(runs)
    assert abs(counts.sum() - expected.sum()) < 3.5 * np.sqrt(expected.sum() + noise.sum())
    filled = expected > 10
    assert filled.sum() > 20
    assert chi_squared_chance(counts[filled], expected[filled], (expected + noise)[filled]) > 1e-3


def test_weighted_transport_matches_analog_in_the_band_of_a_lower_line():
    lines, space = [1332.5, CAESIUM], DataSpace((1, 1, 1), 100, (-1, 1))
    windows = np.array([BLOCK.energy_window(line) for line in lines])
    beams, area = make_beams(BLOCK, point(0, 0, line=lines[0]), turning=False)
    photons, banks = 5_000_000, make_banks(make_tables(BLOCK), np.random.SeedSequence(3))
    events = record_events(make_tables(BLOCK), banks, beams, [photons], windows[1:])
    events = make_events(hit_columns(BLOCK, events))
    count = np.sum(space.locate(cone_axes(events), cone_cosines(events)) >= 0)
    areas, _ = weighted_areas(BLOCK, lines, one_direction((0, 0), space), 4_000_000)
    assert count > 500
    assert areas[1, 0] * photons / area[0] * 100 == pytest.approx(count, abs=4 * count**0.5)


def test_a_pixels_response_is_the_mean_over_its_solid_angle():
    space = DataSpace((5, 5, 8))
    hemisphere = Binning(ImageGrid((1, 1), (180, 180)), space)
    areas, noise = weighted_areas(REFERENCE, [CAESIUM], hemisphere, 2_000_000)
    events = simulate(REFERENCE, disc(90), events=50_000, seed=1)
    bins, fluence = space.locate(cone_axes(events), cone_cosines(events)), events.sky[0]["flux"]
    counts, expected = np.bincount(bins[bins >= 0], minlength=space.bins), areas[0] * fluence
    filled = expected > 10
    variance = expected[filled] * (1 + noise * fluence)
    assert chi_squared_chance(counts[filled], expected[filled], variance) > 1e-3


def test_effective_events_give_the_noise_of_a_bin():
    binning = Binning(ImageGrid((20, 20), (1e-3, 1e-3)), DataSpace((3, 3, 8)))
    tally = tally_pixels(
        REFERENCE, CAESIUM, WINDOW, binning, np.arange(400), 5000, np.random.SeedSequence(4)
    )
    assert 0.8 < tally.weights.var(axis=0).sum() / tally.squares.mean() < 1.05


def test_a_pixel_gets_the_same_photons_in_any_block_and_other_ones_from_another_seed():
    def weights(pixels, seed):
        binning, seed = Binning(ImageGrid((3, 3)), DataSpace()), np.random.SeedSequence(seed)
        return tally_pixels(REFERENCE, CAESIUM, WINDOW, binning, pixels, 2000, seed).weights

    together = weights(range(9), 5)
    np.testing.assert_array_equal(weights([7, 2], 5), together[[7, 2]])
    assert not np.array_equal(weights([7], 6), together[[7]])


def test_a_camera_that_can_record_nothing_is_refused():
    upside_down = camera(
        layer("Si", "scatterer", 50, 1, 5, top=-30), layer("CdTe", "absorber", 50, 1, 5)
    )
    with pytest.raises(InputError, match="scatterer lies above the absorber"):
        weighted_areas(upside_down, [CAESIUM], one_direction((0, 0)), 1000)
