import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from astropy_healpix import HEALPix
from hypothesis import given
from hypothesis import strategies as st

import conebin as cb
from conebin.events.table import POINTING
from conebin.grids.directions import separation, to_vector
from conebin.grids.healpix import HealpixGrid
from conebin.support.errors import InputError
from responses.cone.ideal_camera import ideal_events, seen_while_tumbling

SOURCE = (184.6, -5.8)
EVENTS = seen_while_tumbling(ideal_events([SOURCE], 300))
PLACES = st.tuples(st.floats(-180, 360), st.floats(-90, 90))


def test_the_twelve_base_pixels_lie_where_they_are_defined():
    grid = HealpixGrid(1)
    polar = np.degrees(np.arcsin(2 / 3))
    expected = to_vector(
        np.repeat([45, 0, 45], 4) + np.tile([0, 90, 180, 270], 3), np.repeat([polar, 0, -polar], 4)
    )
    assert grid.points() == pytest.approx(expected, abs=1e-12)
    assert grid.cell_sizes().sum() == pytest.approx(4 * np.pi)


@given(centre=PLACES, radius=st.floats(10, 180))
def test_a_disc_has_the_cells_whose_centres_it_holds_and_no_others(centre, radius):
    whole, disc = HealpixGrid(16), HealpixGrid(16, "icrs", centre, radius)
    inside = separation(whole.points(), to_vector(*centre)) <= radius + 1e-9
    assert (
        disc.locate(whole.points()).tolist() == np.where(inside, inside.cumsum() - 1, -1).tolist()
    )


def test_every_cell_is_as_likely_to_hold_a_random_direction():
    grid, directions = HealpixGrid(2), np.random.default_rng(0).normal(size=(96_000, 3))
    assert np.abs(np.bincount(grid.locate(directions)) - 2000).max() < 4 * 2000**0.5
    assert grid.locate([[np.nan] * 3, [0, 0, 0]]).tolist() == [-1, -1]


def test_neighbours_share_two_corners_and_only_a_disc_has_a_border():
    grid = HealpixGrid(4)
    edges = HEALPix(4, "nested").boundaries_lonlat(np.arange(192), 1)
    corners = to_vector(*(each.deg for each in edges))
    touching = np.einsum("aix,bjx->abij", corners, corners) > 1 - 1e-12
    sides = np.argwhere(np.triu(touching.sum(axis=(2, 3)) == 2))
    assert sorted(grid.neighbours().T.tolist()) == sides.tolist()
    assert not grid.border().size
    disc = HealpixGrid(32, "icrs", (0, 80), 20)
    assert separation(disc.points()[disc.border()], to_vector(0, 80)).min() > 17


@pytest.mark.parametrize("spacing", [1, 7, 20, 1000])
def test_thinned_cells_are_few_and_leave_no_hole(spacing):
    grid = HealpixGrid(16)
    kept = grid.points()[grid.thinned(spacing)]
    assert np.degrees(np.arccos((grid.points() @ kept.T).max(axis=1).clip(max=1))).max() < (
        1.5 * spacing
    )
    assert len(kept) <= max(2 * 41_253 / spacing**2, 12)


@pytest.mark.parametrize("grid", [HealpixGrid(8), HealpixGrid(32, "galactic", (300, -70), 30)])
def test_the_drawing_is_wcslibs_and_gives_every_cell_the_same_area(grid):
    flat = grid.flat
    across, up = np.indices(flat.shape)
    world = to_vector(*WCS(fits.Header(flat.keywords())).wcs_pix2world(across[::-1], up, 0))
    shown = flat.cells >= 0
    assert separation(world[shown], flat.centres()[shown]).max() < 1e-6
    assert flat.project(flat.centres()[shown])[:, 0] == pytest.approx(
        flat.rulers[0].centres[across[shown]]
    )
    areas = np.bincount(flat.cells[shown]) * flat.rulers[0].step * flat.rulers[1].step
    assert areas.mean() == pytest.approx(grid.cell_width**2, rel=0.02)
    assert areas.std() < 0.12 * areas.mean()


def test_a_fine_grid_loses_no_cell_in_the_drawing():
    grid = HealpixGrid(128)
    assert np.bincount(grid.flat.cells.ravel() + 1, minlength=grid.pixels + 1).all()


@pytest.mark.parametrize("field", [{}, {"centre": (180, 0), "field": 40}])
def test_a_source_is_imaged_stored_drawn_and_written_as_a_healpix_table(field, tmp_path):
    images = cb.reconstruct(EVENTS, "cone", healpix=16, frame="galactic", methods="mle", **field)
    (source,) = cb.source_table(images).itertuples()
    assert separation(to_vector(source.alpha, source.delta), to_vector(*SOURCE)) < 0.5
    cb.save(images, tmp_path / "sky.zarr")
    saved = cb.load(tmp_path / "sky.zarr")
    assert saved.intensity.identical(images.intensity)
    assert cb.draw_figure(saved).axes[0].xaxis_inverted()

    cb.save(saved, tmp_path / "sky.fits")
    table, header = fits.getdata(tmp_path / "sky.fits", 1, header=True)
    assert (header["PIXTYPE"], header["COORDSYS"], header["EXTNAME"]) == ("HEALPIX", "G", "MLE")
    assert header["INDXSCHM"] == ("EXPLICIT" if field else "IMPLICIT")
    assert table["INTENSITY"].sum() == pytest.approx(images.intensity.sum())
    numbers = table["PIXEL"] if field else np.arange(12 * 16**2)
    pixels = HEALPix(header["NSIDE"], header["ORDERING"].lower())
    peak = pixels.healpix_to_lonlat(int(numbers[table["INTENSITY"].argmax()]))
    assert separation(to_vector(*(each.deg for each in peak)), to_vector(*SOURCE)) < 3.7


def test_a_turning_cameras_cube_gives_the_fluence_on_healpix(small_response):
    events = cb.simulate("reference", cb.point(2, -1), events=1500, seed=1)
    attitude = zip(POINTING, (90.0, 0.0, 0.0, 0.0), strict=True)
    pointed = events.assign(
        {name: ("event", np.full(1500, angle)) for name, angle in attitude}
    ).assign(time=("event", np.arange(1500.0)))
    options = {"frame": "galactic", "centre": (0, 0), "field": 22, "methods": "mle"}
    images = cb.reconstruct(pointed, small_response, healpix=64, **options)
    assert images.source_fluence[0] == pytest.approx(events.attrs["sky"][0]["flux"], rel=0.12)
    assert [images.source_alpha[0], images.source_delta[0]] == pytest.approx([2, -1], abs=0.4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"healpix": 48}, "power of two"),
        ({"healpix": 0}, "power of two"),
        ({"healpix": 1024}, "limit is 4,000,000"),
        ({"healpix": 2, "centre": (0, 0), "field": 3}, "too small"),
        ({"healpix": 8, "field": 30}, "needs its"),
        ({"healpix": 8, "volume": [(0, 1)] * 3}, "Leave out .?healpix"),
        ({"healpix": 8, "camera": "reference", "frame": "camera"}, "pixels of its own"),
    ],
)
def test_what_cannot_be_a_healpix_image_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        cb.reconstruct(EVENTS, **options)
