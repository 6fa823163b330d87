"""The tables of a camera's response, and their building."""

import numpy as np
import pytest
import xarray as xr

from conebin.cameras.load import camera_from_toml
from conebin.events.exposure import Poses
from conebin.grids.directions import rotation_to, to_vector
from conebin.grids.trials import AnyDirection
from conebin.physics.kinematics import cos_theta
from conebin.responses.camera import tables
from conebin.responses.camera.acceptance import Acceptance
from conebin.responses.camera.origins import Origins, fit_origins
from conebin.responses.cone.cones import Cones
from conebin.responses.cone.kernels import Points
from conebin.simulation.patches import ring_patch
from conebin.simulation.weighted_events import weighted_events
from responses.camera.examples import CRYSTAL

# The crystal's tables are built once, and a second process would only wait for them.
pytestmark = pytest.mark.xdist_group("crystal")

LINE = 661.657
STILL = Poses(np.eye(3)[None], np.zeros((1, 3)), np.ones(1))


@pytest.fixture(scope="module")
def built():
    return tables.cached_tables(CRYSTAL, LINE)


def test_each_direction_has_under_one_percent_of_noise(built):
    assert built.effective_events.min() >= 1e4


def test_each_events_origins_sum_to_one_over_the_sphere(built):
    origins, angles = Origins.from_dataset(built), np.linspace(0, np.pi, 3001)
    for theta in (0.05, 1.0, 2.8):
        for kind in (0, 27, 73):
            every = np.ones(len(angles), int)
            density = origins.densities(theta * every, kind * every, angles).sum(axis=0)
            assert np.trapezoid(2 * np.pi * np.sin(angles) * density, angles) == pytest.approx(
                1, abs=0.01
            )


def test_the_fit_finds_a_known_width_and_share_of_strays():
    random, count = np.random.default_rng(0), 30_000
    theta = random.uniform(0.6, 2, count)
    angles = theta + np.radians(4) / 2.355 * random.normal(size=count)
    angles[: count // 5] = np.arccos(random.uniform(-1, 1, count // 5))
    cones = Cones(np.zeros((count, 3)), theta, np.ones(count), None, random.uniform(5, 50, count))
    origins = fit_origins(LINE, cones, np.zeros(count, bool), angles)
    assert origins.profile.fwhm == pytest.approx(4, rel=0.12)
    misses = np.radians(np.full(count, 30))
    floor = origins.densities(theta, origins.classes(cones, np.zeros(count, bool)), theta + misses)
    assert 4 * np.pi * floor.sum(axis=0).mean() == pytest.approx(0.2, abs=0.04)


@pytest.mark.parametrize("place", [(17, 33, 0), (-120, -5, 0), (60, 10, 70), (200, -40, 2000)])
def test_the_sensitivity_anywhere_is_that_of_transport_from_there(built, place):
    *angles, distance = place
    point = to_vector(*angles) * (distance or 1)
    source = point[None] if distance else ring_patch(rotation_to(angles), 0, 0.1)
    direct = 0
    for block in weighted_events(CRYSTAL, LINE, source, 200_000, 1):
        direct += block.weight @ (abs(cos_theta(block.columns["e1"], block.columns["e2"])) <= 1)
    areas, _ = Acceptance(built, STILL, distance or np.inf)(
        Points(np.append(point, distance > 0)[None])
    )
    assert areas.sum() == pytest.approx(direct, rel=0.04)


def test_moving_the_camera_and_the_source_alike_changes_nothing(built):
    turn, shift = rotation_to((70, -25)), np.array([300.0, -40, 900])
    places = 150 * AnyDirection((20,)).points()
    still, moved = (
        Acceptance(built, poses, 150)(Points(np.column_stack([each, np.ones(20)])))
        for poses, each in (
            (STILL, places),
            (Poses(turn[None], shift[None], np.ones(1)), places @ turn.T + shift),
        )
    )
    np.testing.assert_allclose(moved, still, rtol=1e-6)


def test_an_interrupted_build_resumes_and_ends_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_BLOCKS", np.array_split(np.arange(30), 3))
    monkeypatch.setattr(tables, "_DIRECTIONS", AnyDirection((30,)).points())
    whole = tables.build_tables(CRYSTAL, LINE, str(tmp_path), events=50)
    (tmp_path / "block-1.npz").write_text("cut short")
    done, tally = [], tables._tally
    monkeypatch.setattr(tables, "_tally", lambda *given: done.append(given[-1]) or tally(*given))
    xr.testing.assert_identical(tables.build_tables(CRYSTAL, LINE, str(tmp_path), events=50), whole)
    assert done == [1]


def test_directions_behind_a_thick_shield_have_no_area(monkeypatch):
    monkeypatch.setattr(tables, "_BLOCKS", np.array_split(np.arange(30), 6))
    monkeypatch.setattr(tables, "_DIRECTIONS", AnyDirection((30,)).points())
    lead = 'material = "Pb"\nrole = "passive"\nsize = 900\nthickness = 100\ntop = -11'
    shielded = camera_from_toml(f"{CRYSTAL.to_toml()}\n[[layers]]\n{lead}")
    built = tables.build_tables(shielded, 200, events=100)
    areas, heights = built.area.sum(("part", "region")).values, built.toward.values[:, 2]
    assert areas[heights < -0.3].max() < 1e-6 < 0.1 < areas[heights > 0].min()
