import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from conebin import load_camera
from conebin.events.ordering import REASONS, order_hits
from simulation.examples import HEADS, layer, real_camera

FINE = real_camera(layer("Ge", "both", 200, 200, 0.5, top=100, depth_sigma=0.1), most_hits=6)


@pytest.mark.parametrize("known", [True, False])
def test_most_of_geant4s_events_get_their_first_two_hits_right(test_data, known):
    hits = pd.read_csv(test_data / "geant4" / "czt_sky.csv.gz")
    truth = np.load(test_data / "geant4" / "czt_sky_order.npy")
    counts, energies = hits.groupby("event").energy_kev.agg(["size", "sum"]).to_numpy().T
    offsets = np.append(0, np.cumsum(counts)).astype(int)
    camera = load_camera(test_data / "geant4" / "czt.toml") if known else None
    order = order_hits(hits[["x_mm", "y_mm", "z_mm"]], hits.energy_kev, offsets, camera)
    first, second = (truth[order.rows[offsets[:-1] + k]] for k in (0, 1))
    right, line = (first == 0) & (second == 1) & (order.codes == 0), abs(energies - 662.5) < 12.5
    assert right[line & (counts == 2)].mean() > 0.68
    assert right[line & (counts > 2)].mean() > 0.58
    assert (
        right[line & (order.chance > 0.9)].mean() > right[line & (order.chance < 0.6)].mean() + 0.2
    )


def zigzag(angles, energy=1332.0):
    """The hits of a photon that scatters through these degrees in one plane, 15 mm apart."""
    places, deposits, heading = [np.zeros(3)], [], 0.0
    for angle in np.radians(angles):
        heading, after = heading + angle, energy / (1 + energy / 511 * (1 - np.cos(angle)))
        places.append(places[-1] + 15 * np.array([np.sin(heading), 0, -np.cos(heading)]))
        deposits.append(energy - after)
        energy = after
    return np.array(places), np.array([*deposits, energy])


@settings(deadline=None, max_examples=20)
@given(st.permutations(range(5)), st.sampled_from([FINE, None]))
def test_exact_kinematics_give_the_true_order_however_the_hits_are_listed(shuffle, camera):
    places, deposits = zigzag([35, -50, 70, 100])
    order = order_hits(places[shuffle], deposits[shuffle], [0, 5], camera)
    assert np.array(shuffle)[order.rows].tolist() == [0, 1, 2, 3, 4]


def test_a_deposit_beyond_the_compton_edge_is_not_the_scatter():
    order = order_hits([[0, 0, 0], [10, 0, 0]], [300, 56], [0, 2])  # the edge is at 207 keV
    assert order.rows.tolist() == [1, 0]


def test_roles_and_a_rule_of_height_overrule_the_energies():
    assert order_hits([[0, 0, -55], [0, 0, -32]], [56, 300], [0, 2], HEADS).rows.tolist() == [1, 0]
    by_height = FINE.model_copy(update={"most_hits": 2, "order": "height"})
    assert order_hits([[0, 0, 0], [0, 0, 9]], [56, 300], [0, 2], by_height).rows.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("camera", "heights", "energy", "reason"),
    [
        (HEADS, [], 100, "a single hit"),
        (HEADS, [-32], 100, "a single hit"),
        (HEADS, [-32, -55, -60], 100, "too many hits"),
        (None, range(11), 100, "too many hits"),
        (None, [0, 5], 0, "a hit with no energy or place"),
        (HEADS, [-32, np.nan], 100, "a hit with no energy or place"),
        (HEADS, [-32, -40], 100, "a hit outside the camera"),
        (HEADS, [-32, 55], 100, "hits in several heads"),
        (HEADS, [-55, -60], 100, "no scatterer and absorber among the hits"),
    ],
)
def test_an_event_with_no_order_has_a_reason_and_keeps_its_hits(camera, heights, energy, reason):
    places = np.outer(heights, [0, 0, 1])
    order = order_hits(places, np.full(len(places), energy), [0, len(places)], camera)
    assert REASONS[order.codes[0] - 1] == reason
    assert order.rows.tolist() == list(range(len(places)))


def test_offsets_that_do_not_fit_the_hits_are_refused():
    with pytest.raises(ValueError, match="offsets"):
        order_hits(np.zeros((2, 3)), [1, 1], [0, 5])
