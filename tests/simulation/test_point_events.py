import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from conebin import select_events
from conebin.events.exposure import Poses
from conebin.grids.directions import separation, to_vector
from conebin.physics.spectrum import Spectrum
from conebin.responses.cone.cones import cones_of
from conebin.simulation.point_events import point_events
from simulation.examples import CAESIUM, REFERENCE

LINE = Spectrum.lines([CAESIUM])
STILL = Poses(np.eye(3)[None], np.zeros((1, 3)), np.ones(1))
TURNS = Rotation.from_euler("zyx", [[0, 0, 0], [70, 25, 0], [200, -10, 30]], degrees=True)
SHARES = np.array([0.2, 0.5, 0.3])


def run(poses, place, spectrum=LINE, effective=20_000, **settings):
    return point_events(REFERENCE, poses, place, spectrum, effective=effective, seed=1, **settings)


def median_arm(events, frame, toward):
    cones = cones_of(select_events(events, energy=(640, 680)), frame)
    return np.median(abs(separation(cones.axes, toward(cones)) - np.degrees(cones.theta)))


@pytest.mark.parametrize("frame", ["camera", "horizon", "icrs"])
def test_a_turning_cameras_cones_meet_at_the_point(frame):
    way = to_vector(12, 7)
    events = run(Poses(TURNS.as_matrix(), np.zeros((3, 3)), SHARES), [*way, 0], frame=frame)
    assert median_arm(events, frame, lambda _: way) < 2


def test_a_carried_camera_sees_the_mean_of_its_poses():
    origins, place = np.array([[0, 0, 0], [-100, 0, -900], [0, 300, 200.0]]), np.array([0, 0, 900])
    events = run(Poses(TURNS.as_matrix(), origins, SHARES), [*place, 1])
    assert median_arm(events, "camera", lambda cones: place - cones.apexes) < 2
    seen = TURNS.apply(place - origins, inverse=True)
    areas = [run(STILL, [*(each / np.linalg.norm(each)), 0]).weight.sum() for each in seen]
    # The scatterers' middle lies 25 mm behind the origin.
    spheres = 4 * np.pi * np.sum((seen - [0, 0, -25]) ** 2, axis=1) / 100
    found = np.bincount(events.pose, events.weight)
    np.testing.assert_allclose(found, SHARES * areas / spheres, rtol=0.08)


def test_lines_share_the_photons_as_they_are_told():
    both = run(STILL, [0, 0, 1, 0], Spectrum.lines([1200, 300], [1, 3]), 60_000)
    for line, share in ((1200, 0.25), (300, 0.75)):
        alone = run(STILL, [0, 0, 1, 0], Spectrum.lines([line])).weight.sum().item()
        found = both.weight[both.true_energy == line].sum().item()
        assert found == pytest.approx(share * alone, rel=0.04)
    assert both.weight.sum() ** 2 / (both.weight**2).sum() == pytest.approx(60_000, rel=0.3)


def test_a_steep_spectrums_tail_is_a_flat_ones_reweighted():
    steep, flat = (Spectrum.power_law(index, 150, 3000) for index in (3.5, 1))
    one, other = (run(STILL, [0, 0, 1, 0], each, 60_000) for each in (steep, flat))
    ratio = steep.density(other.true_energy) / flat.density(other.true_energy)
    edges = [150, 300, 1000, 3000]
    np.testing.assert_allclose(
        np.histogram(one.true_energy, edges, weights=one.weight)[0],
        np.histogram(other.true_energy, edges, weights=other.weight * ratio)[0],
        rtol=0.07,
    )


def test_stokes_parameters_give_the_weights_of_any_polarisation():
    poses, angle = Poses(TURNS.as_matrix(), np.zeros((3, 3)), SHARES), np.radians(30)
    plain = run(poses, [0, 0, 1, 0])
    polarised = run(poses, [0, 0, 1, 0], polarisation=(0.6, [np.sin(angle), np.cos(angle), 0]))
    q, u = 0.6 * np.cos(2 * angle), 0.6 * np.sin(2 * angle)
    expected = plain.weight * (1 + q * plain.stokes_q + u * plain.stokes_u)
    np.testing.assert_allclose(polarised.weight, expected, rtol=1e-3)
    axes = cones_of(polarised).axes
    across = np.exp(2j * np.arctan2(axes[:, 0], axes[:, 1])) @ (polarised - plain).weight.values
    assert np.degrees(np.angle(-across)) / 2 == pytest.approx(30, abs=2)
