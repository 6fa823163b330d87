import json
import shutil

import h5py
import numpy as np
import pytest
from click.testing import CliRunner
from validation import cosi_files as files

import conebin as cb
from conebin.cli.main import main
from conebin.formats.megalib.attitude import read_earth
from conebin.grids.directions import separation, to_vector
from conebin.responses.cosi import response as cosi
from conebin.responses.cosi.band import Band
from conebin.responses.cosi.columns import MixedOperator

AREAS = [9.09, 35.98, 56.57, 58.63, 53.78, 46.68, 37.56, 25.57, 18.40, 10.23]
PLACE, FLUX, SECONDS, SIGMA = (120.0, 25.0), 0.1, files.PERIOD, 10.0


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """One orbit, in a third of which the Earth hides the source."""
    folder = tmp_path_factory.mktemp("cosi")
    files.write_response(folder / "response.h5", 4, 18, SIGMA, "nested")
    files.write_orbit(folder / "orbit.ori", SECONDS)
    run = files.observe(PLACE, FLUX, SECONDS, SIGMA, seed=1)
    files.write_events(folder / "events.h5", run)
    files.write_binned(folder / "binned.h5", run, 8, 9)
    files.write_binned(folder / "dense.h5", run, 8, 9, dense=True)
    return folder


@pytest.fixture
def real(test_data):
    return test_data / "cosi" / "test_full_detector_response.h5"


def image(source, response=None, **options):
    return cb.reconstruct(source, response, **{"frame": "galactic", "methods": "mle"} | options)


def observation(folder, **keys):
    keys = {"counts": "binned.h5", "instrument": "cosi", "response": "response.h5"} | keys
    lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items() if value]
    (folder / "run.toml").write_text("\n".join(["[[observation]]", *lines]))
    return folder / "run.toml"


def assert_found(images, flux=FLUX):
    first = cb.source_table(images).iloc[0]
    assert separation(to_vector(first["alpha"], first["delta"]), to_vector(*PLACE)) < 3
    assert first["flux"] == pytest.approx(flux, rel=0.05)
    assert images["intensity"].units == "photons/cm²/s"
    assert float(images["intensity"].sum()) == pytest.approx(flux, rel=0.08)


def test_the_areas_are_cosipys_in_the_file_and_in_its_copies(real, tmp_path):
    assert cb.load(real)["area"].chunks
    copies = [tmp_path / "r.zarr", tmp_path / "r.nc"]
    for copy in copies:
        assert not CliRunner().invoke(main, ["convert", str(real), str(copy)]).exit_code
    for path in (real, *copies):
        areas = cb.load(path)["area"][0].sum(["energy", "theta", "axis_pixel"])
        assert areas.values == pytest.approx(AREAS, abs=0.005)
        said = json.loads(CliRunner().invoke(main, ["info", str(path), "--json"]).stdout)
        assert [each["area"] for each in said["areas"]] == pytest.approx(AREAS, abs=0.005)


def test_events_give_the_flux_despite_dead_time_and_the_earth(made):
    events = cb.read_events(made / "events.h5", orientation=made / "orbit.ori")
    assert_found(image(events, made / "response.h5"))


def test_binned_data_give_it_from_a_store_and_in_merged_pixels(made, monkeypatch):
    cb.save(cb.load(made / "response.h5"), made / "response.zarr")
    monkeypatch.setattr(cosi, "MOST_CELLS", 100_000)
    assert_found(image(observation(made, response="response.zarr", orientation="orbit.ori")))


def test_a_background_model_takes_its_own_counts(made):
    run, other = (
        files.observe(place, FLUX, SECONDS, SIGMA, 2) for place in (PLACE, (200.0, -10.0))
    )
    both = {key: np.concatenate([run[key], other[key]]) for key in ("time", "axis", "theta")}
    files.write_binned(made / "both.h5", run | both, 4, 9)
    files.write_binned(made / "model.h5", files.observe((200, -10), 1, SECONDS, SIGMA, 3), 4, 9)
    keys = {"counts": "both.h5", "background_model": "model.h5", "orientation": "orbit.ori"}
    assert_found(image(observation(made, **keys)))


def test_counts_in_the_spacecrafts_axes_need_no_attitudes(made):
    run = files.observe(PLACE, 300, 1.0, SIGMA, 4)
    files.write_binned(made / "local.h5", run, 4, 18, "spacecraftframe")
    found = cb.source_table(cb.reconstruct(made / "local.h5", made / "response.h5", methods="mle"))
    truth = files.attitude(np.zeros(1)).inv().apply(files.vector(*PLACE))[0]
    assert separation(to_vector(*found.iloc[0][["alpha", "delta"]]), truth) < 3
    assert found["fluence"].iloc[0] == pytest.approx(300 * 0.9 * files.LIVE, rel=0.05)


def test_dense_counts_with_overflow_bins_equal_sparse_ones(made):
    dense, sparse = (cb.load(made / name)["observation 1"] for name in ("dense.h5", "binned.h5"))
    assert dense["counts"].equals(sparse["counts"])


def test_cosipys_binned_burst_agrees_with_its_events(real, tmp_path, monkeypatch):
    folder, band = real.parent, (1000, 10000)
    events = cb.read_events(
        folder / "polarization_data.hdf5", orientation=folder / "polarization_ori.ori"
    )
    binned = ["image", folder / "polarization_data_binned.hdf5", "--response", real, "--json"]
    binned += ["--orientation", folder / "polarization_ori.ori", "--method", "mle"]
    monkeypatch.chdir(tmp_path)
    refused = CliRunner().invoke(main, list(map(str, binned)))
    done = CliRunner().invoke(main, [*map(str, binned), "--energy", "1000:10000"])
    assert "200 to 10000 keV does not match" in refused.stderr
    assert "share: 1000, 10000 keV" in refused.stderr
    flux = cb.source_table(image(events, real, energy=band))["flux"].iloc[0]
    assert json.loads(done.stdout)["sources"][0]["flux"] == pytest.approx(flux, rel=0.1)


def test_a_bands_spectrum_holds_one_photon_inside_it(real):
    response = cb.load(real)
    photons = Band(response, (1000.0, 10000.0), None, 2.0).spectrum()
    assert (photons[5:].sum(), photons[:5].sum()) == pytest.approx((1, 10))
    assert Band(response, (1000.0, 10000.0), None, 1.0).spectrum() == pytest.approx(0.2, rel=1e-4)
    assert Band(response, (398.1, 631.0), 511, 2.0).spectrum().tolist() == np.eye(10)[3].tolist()


def test_the_operator_is_its_matrix():
    from scipy.sparse import random_array

    random = np.random.default_rng(0)
    mixture = random_array((30, 40), density=0.1, rng=random, dtype=np.float32).tocsr()
    operator = MixedOperator(mixture, random.random((40, 25), np.float32))
    matrix, x, y = (mixture @ operator.shapes).T, random.random(30), random.random(25)
    assert operator.forward(x) == pytest.approx(matrix @ x)
    assert operator.adjoint(y) == pytest.approx(y @ matrix)
    assert operator.squared_adjoint(y) == pytest.approx(y @ matrix**2)
    assert operator.restrict(np.array([3, 7])).columns(np.arange(2)) == pytest.approx(
        matrix[:, [3, 7]]
    )


def test_the_earth_is_read_alike_from_text_a_spreadsheet_and_fits(test_data, tmp_path):
    text = test_data / "cosi" / "DC3-3mo-arbitrary-10s.ori"
    (tmp_path / "saved.csv").write_text(text.read_text().replace(" ", ";").replace(".", ","))
    assert read_earth(text)[0, 1:] == pytest.approx([523.3241, 182.60433, -44.579267])
    for other in (text.with_suffix(".fits"), tmp_path / "saved.csv"):
        assert read_earth(other) == pytest.approx(read_earth(text), rel=1e-12)
    assert not len(read_earth(text.with_name("20280301_first_10sec.ori")))


def test_an_attitude_file_without_the_earth_is_warned_of(made):
    rows = (made / "orbit.ori").read_text().splitlines()
    (made / "bare.ori").write_text("\n".join(" ".join(row.split()[:6]) for row in rows))
    with pytest.warns(cb.ConebinWarning, match="shadow is not allowed for"):
        images = image(observation(made, orientation="bare.ori"))
    assert cb.source_table(images)["flux"].iloc[0] < 0.7 * FLUX


@pytest.mark.parametrize(
    ("item", "key", "value", "message"),
    [
        ("DRM", "VERSION", 1, "version 1 is not supported"),
        ("DRM/AXES/2", "label", "Epsilon", "axes NuLambda, Ei, Epsilon, Phi, PsiChi is not"),
        ("DRM/AXES/4", "coordsys", "galactic", "galactic coordinates is not supported"),
        ("DRM/AXES/0", "nside", 3, "NuLambda is not supported"),
    ],
)
def test_other_layouts_are_refused_by_name(made, tmp_path, item, key, value, message):
    with h5py.File(shutil.copy(made / "response.h5", tmp_path / "odd.h5"), "r+") as file:
        file[item].attrs[key] = value
    with pytest.raises(cb.InputError, match=f"odd.h5: .*{message}"):
        cb.load(tmp_path / "odd.h5")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"response": "gone.h5"}, "gone.h5: no such"),
        ({"counts": "gone.h5"}, "gone.h5: no such file"),
        ({"response": None}, "need its response"),
        ({"orientation": None}, "takes the spacecraft's attitudes"),
        ({"orientation": "short.ori"}, "short.ori covers 0 s to 100 s"),
        ({"energy": [500, 510]}, "500 to 510 keV does not match"),
        ({"counts": "fine.h5"}, "fine.h5: its Phi bins do not match"),
        ({"background_model": "fine.h5"}, "fine.h5: its Phi bins are not those"),
    ],
)
def test_files_that_do_not_belong_together_are_named(made, keys, message):
    files.write_orbit(made / "short.ori", 100)
    files.write_binned(made / "fine.h5", files.observe(PLACE, 0.01, SECONDS, SIGMA, 0), 1, 36)
    with pytest.raises(cb.InputError, match=message):
        image(observation(made, **{"orientation": "orbit.ori"} | keys))


def test_a_photon_index_is_refused_with_another_response(made):
    with pytest.raises(cb.InputError, match="need its response"):
        cb.reconstruct(cb.read_events(made / "events.h5"), "cone", photon_index=2)


def test_a_response_that_was_cut_is_refused(made):
    events, response = cb.read_events(made / "events.h5"), cb.load(made / "response.h5")
    with pytest.raises(cb.InputError, match="lost some of its bins"):
        cb.reconstruct(events, response.isel(theta=slice(5)))
