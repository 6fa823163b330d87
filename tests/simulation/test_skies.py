import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy import stats

from conebin import InputError, disc, point, ring, simulate, sky_image
from conebin.grids.directions import separation, to_vector
from conebin.grids.sky import ImageGrid
from conebin.simulation.sky import Sky
from conebin.simulation.sky_file import read_sky_image

PICTURE = np.array([[0, 0, 200], [50, 0, 0]], np.uint8)  # as it is seen: brightest at top right


def directions(sky, events=10_000):
    table = simulate("reference", sky, events=events, seed=1)
    return table["true_alpha"].values, table["true_delta"].values


@pytest.mark.parametrize(
    ("sky", "centre", "inner", "outer"),
    [
        (ring(16, 24), (0, 0), 16, 24),
        (disc(3, centre=(10, -15)), (10, -15), 0, 3),
        (ring(1, 2, centre=(180, 0)), (180, 0), 1, 2),
    ],
)
def test_rings_and_discs_are_evenly_bright(sky, centre, inner, outer):
    radius = separation(to_vector(*directions(sky, 2000)), to_vector(*centre))
    assert inner - 1e-3 < radius.min() < radius.max() < outer + 1e-3
    first, last, cosines = (np.cos(np.radians(each)) for each in (inner, outer, radius))
    assert stats.kstest((first - cosines) / (first - last), "uniform").pvalue > 1e-3


def test_sources_of_any_shape_are_as_bright_as_their_fluxes():
    image = sky_image([[0], [1], [3]], field=(3, 1), centre=(5, 0), flux=4)
    alpha, _ = directions(point(-5, 0, flux=2) + disc(1, flux=2) + image, 20_000)
    counts, _ = np.histogram(alpha, [-6, -2, 2, 4.5, 5.5, 6.5])
    assert counts[2] == 0
    assert stats.chisquare(counts[[0, 1, 3, 4]], np.array([2, 2, 1, 3]) * 2500).pvalue > 1e-3


@settings(max_examples=10)
@given(st.floats(-15, 15), st.floats(-15, 15), st.floats(0.2, 10))
def test_drawing_a_sky_on_a_grid_keeps_its_flux_and_its_centre(alpha, delta, radius):
    grid = ImageGrid()
    flux = disc(radius, centre=(alpha, delta), flux=3).render(grid).ravel()
    assert flux.sum() == pytest.approx(3, rel=5e-3)
    assert separation(flux @ grid.points(), to_vector(alpha, delta)) < 0.9


def test_a_sky_survives_its_records():
    sky = point(1, 2, distance=90, line="Co-60") + ring(1, 2) + disc(4) + sky_image([[1, 2]])
    assert Sky.from_records(sky.to_records()) == sky


def test_an_image_with_coordinates_is_placed_by_them():
    grid = ImageGrid((4, 6), (8, 12), centre=(20, -30))
    values = np.arange(24.0).reshape(4, 6)
    image = (
        xr.DataArray(values, dims=grid.dims).to_dataset(name="flux").assign_coords(grid.coords())
    )
    drawn = sky_image(image["flux"].T, flux=values.sum()).render(grid)
    np.testing.assert_allclose(drawn, values, atol=0.01)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("sky.png", lambda path: Image.fromarray(PICTURE).convert("RGB").save(path)),
        ("sky.TIF", lambda path: Image.fromarray(PICTURE).save(path)),
        ("sky.npy", lambda path: np.save(path, PICTURE)),
        ("sky.csv", lambda path: path.write_text("0,0,200\n50,0,0\n")),
        ("sky.csv", lambda path: path.write_text("0;0;2,0\r\n0,5;0;0\r\n;;\r\n", "utf-16")),
        ("sky.txt", lambda path: path.write_text("# rows\n0 0 200\n\n50 0 0")),
    ],
)
def test_a_picture_or_table_is_the_sky_as_it_is_seen(tmp_path, name, write):
    write(tmp_path / name)
    sky = read_sky_image(tmp_path / name, field=(30,), centre=None)
    drawn = sky.render(ImageGrid((3, 2), (30, 20)))
    np.testing.assert_allclose(drawn, [[0.2, 0], [0, 0], [0, 0.8]], atol=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: point(0, 91), "latitude"),
        (lambda: point("8", 0), "longitude"),
        (lambda: point(0, 0, flux=-1), "flux"),
        (lambda: point(0, 0, distance=0), "distance"),
        (lambda: ring(24, 16), "outer radius"),
        (lambda: disc(0), "radius"),
        (lambda: disc(5, centre=3), "two angles"),
        (lambda: sky_image([1, 2]), "2-D"),
        (lambda: sky_image([[1, np.nan]]), "missing"),
        (lambda: sky_image([[0]]), "lit"),
        (lambda: sky_image(np.ones((1001, 1000))), "1,000,000"),
        (lambda: sky_image([[1]], field=200), "sphere"),
    ],
)
def test_an_impossible_source_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
