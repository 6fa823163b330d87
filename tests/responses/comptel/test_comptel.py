"""COMPTEL's first look at the Crab, against gammalib's and ctools' results."""

import numpy as np
import pytest
from astropy.io import fits
from validation import comptel as known

import conebin as cb
from conebin.grids.directions import separation, to_vector
from conebin.grids.domain import Domain
from conebin.imaging.observations import observations_in
from conebin.imaging.prepare import prepare
from conebin.imaging.settings import Settings

KEYS = {"counts": "m50439_dre", "geometry": "m34997_drg", "exposure": "m32171_drx"}
KEYS |= {"response": "u47569_iaq"}
NEAR_CRAB = {"centre": known.CRAB, "field": 12}


@pytest.fixture(scope="module")
def folder(test_data):
    return test_data / "comptel"


@pytest.fixture
def observation(folder, tmp_path):
    """Writes the archive's 1–3 MeV band, with some files replaced or, with None, left out."""

    def write(*lines, **changes):
        files = {key: folder / "archive" / f"{name}.fits.gz" for key, name in KEYS.items()}
        files |= {key: name and folder / name for key, name in changes.items()}
        listed = [f"{key} = '{path}'" for key, path in files.items() if path]
        path = tmp_path / "band.toml"
        path.write_text("\n".join(["[[observation]]", "instrument = 'COMPTEL'", *listed, *lines]))
        return path

    return write


@pytest.fixture(scope="module")
def projection(folder):
    (cubes,) = observations_in(cb.load(folder / "ctools" / "crab.toml")).values()
    return prepare(cubes, Settings(**NEAR_CRAB))


@pytest.mark.sweep(quick=[0])
@pytest.mark.parametrize("layout", ["archive", "ctools"])
def test_a_unit_flux_gives_gammalibs_counts(folder, layout):
    counts = known.unit_counts(folder / layout / "crab.toml") * known.TOF_CORRECTIONS[layout]
    assert counts == pytest.approx(known.UNIT_COUNTS[layout], rel=0.005)


def test_gammalibs_set_up_gives_its_position_and_flux(folder):
    crab = known.brightest(known.gammalib_set_up(folder))
    assert known.apart(crab, known.GAMMALIB_POSITION) < 0.05
    assert crab.flux == pytest.approx(known.GAMMALIB_FLUX, rel=0.03)


def test_one_band_lists_the_crab_alone_with_no_option(folder, run_json):
    printed = run_json("image", folder / "ctools" / "crab.toml")
    (crab,) = printed["sources"]
    assert crab["flux"] == pytest.approx(known.CTOOLS_FLUXES[1], rel=0.15)
    assert crab["fluence"] is None
    assert (printed["units"], printed["frame"]) == ("photons/cm²/s", "icrs")
    assert printed["methods"]["mle"]["optimality_gap"] < 0.001
    images = cb.load("images.zarr")
    assert [each[:10] for each in images.attrs["dates"]] == ["1991-05-16", "1991-05-31"]
    assert np.std(known.away_from_crab(images)) < 1.4
    # The background that the estimators see must have been refitted, or a third goes missing.
    near = separation(to_vector(images.longitude, images.latitude), to_vector(*known.CRAB)) < 5
    assert images.intensity.loc["mle"].values[near].sum() == pytest.approx(crab["flux"], rel=0.1)


def test_four_bands_give_one_source_in_the_galactic_frame(folder):
    options = {"frame": "galactic", "centre": (185, -6), "field": 12, "methods": "mle"}
    images = cb.reconstruct(folder / "archive" / "crab.toml", **options)
    (crab,) = cb.source_table(images).itertuples()
    assert known.apart(crab, (184.970, -5.897)) < 0.25  # ctools' position
    assert crab.significance > 20
    assert crab.flux == pytest.approx(known.CTOOLS_FLUXES.sum(), rel=0.15)
    assert images.band_flux.values[0] == pytest.approx(known.CTOOLS_FLUXES, rel=0.25)
    assert images.band_flux.sum() == pytest.approx(crab.flux)
    assert images.intensity.dims == ("method", "energy", "alpha", "delta")
    assert images.bands == [[750, 1000], [1000, 3000], [3000, 10_000], [10_000, 30_000]]
    assert Domain.from_dataset(images.isel(energy=[1])).describe(0, ".0f") == "1000–3000 keV"


def test_an_injected_source_comes_back_whole_and_under_its_limit(folder):
    place, flux = (95.0, 15.0), 4e-3
    tree = cb.load(folder / "ctools" / "crab.toml")
    sky = known.with_source(tree, place, [flux], np.random.default_rng(1))
    images = cb.reconstruct(sky, methods="map", centre=(90, 18), field=20, upper_limits=[place])
    found = known.brightest(images)
    assert known.apart(found, place) < 3 * found.position_error < 0.4
    assert abs(found.flux - flux) < 3 * found.flux_error < 0.07 * flux
    assert found.flux < images.limit_flux.item() < found.flux + 3 * found.flux_error


def test_the_operator_is_its_own_matrix(projection):
    operator, random = projection.sky, np.random.default_rng(0)
    matrix = operator.columns(np.arange(operator.shape[1])).astype(float)
    share, weights = random.random(operator.shape[1]), random.random(operator.shape[0])
    assert operator.forward(share) == pytest.approx(matrix @ share, rel=1e-5, abs=1e-12)
    assert operator.adjoint(weights) == pytest.approx(weights @ matrix, rel=1e-5)
    assert operator.squared_adjoint(weights) == pytest.approx(weights @ matrix**2, rel=0.05)
    assert operator.spread_out(share).sum() == pytest.approx(share.sum())


def test_a_response_with_finer_layers_is_summed_into_those_of_the_counts(folder, observation):
    values, header = fits.getdata(folder / "ctools" / "iaq_001000-003000keV.fits.gz", header=True)
    coarse = cb.load(path := observation(response="ctools/iaq_001000-003000keV.fits.gz"))
    header.update(CRVAL2=0.5, CDELT2=1.0)
    fits.writeto(path.with_name("fine.fits"), np.repeat(values / 2, 2, axis=0), header)
    fine = cb.load(observation(response=path.with_name("fine.fits")))
    assert fine["observation 1"].spread.values == pytest.approx(coarse["observation 1"].spread.data)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"geometry": "ctools/vp0001_0_drg.fits.gz"}, r"vp0001_0_drg.*grid.*not that of.*m50439"),
        ({"response": "archive/u47741_iaq.fits.gz"}, r"u47741.*3 to 10 MeV.*m50439.*1 to 3 MeV"),
        ({"exposure": "archive/absent.fits"}, "absent.fits: no such file"),
        ({"exposure": None}, r"also need exposure \(the DRX file\)"),
        ({"geometry": "archive/m50439_dre.fits.gz"}, "m50439.*a DRE file, but geometry takes"),
        ({"counts": "ctools/vp0001_0_drg.fits.gz"}, "vp0001_0_drg.*no DRE file"),
        ({"response": "ctools/vp0001_0_drx.fits.gz"}, "vp0001_0_drx.*IAQ"),
        ({"counts": "archive/crab.toml"}, "crab.toml: cannot be read as FITS"),
        ({"geometri": "archive/m34997_drg.fits.gz"}, "Did you mean 'geometry'"),
    ],
)
def test_files_that_do_not_belong_together_are_named(observation, changes, message):
    with pytest.raises(cb.InputError, match=f"band.toml, observation 1: .*{message}"):
        cb.reconstruct(observation(**changes))


def test_a_selection_of_events_is_refused_for_counts(observation):
    with pytest.raises(cb.InputError, match=r"binned.*energy"):
        cb.reconstruct(observation("tof_correction = 1.27"), energy=(1000, 2000))


def test_a_lacking_correction_is_warned_of(observation):
    with pytest.warns(cb.ConebinWarning, match="m50439.*tof_correction"):
        cb.reconstruct(observation(), methods="back-projection", **NEAR_CRAB)


def test_info_lists_the_bands(folder, run_cli):
    lines = run_cli("info", folder / "archive" / "crab.toml").stdout.splitlines()
    assert lines[-3].split()[-4:] == ["1000", "to", "3000", "316,141"]


def test_one_day_of_events_shows_the_crab(folder):
    events = cb.read_events(folder / "archive" / "m16992_tjd8393_evp.fits.gz")
    assert events.attrs["read"] == 81_063
    assert events.sizes["event"] == pytest.approx(45_000, rel=0.01)
    assert set(events.dropped) == {"time of flight out of range", "near the Earth's horizon"}
    significance = cb.reconstruct(events, methods="mle").significance
    peak = significance.isel(significance.argmax(...))
    assert separation(to_vector(peak.longitude, peak.latitude), to_vector(*known.CRAB)) < 1.5
