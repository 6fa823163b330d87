"""The paper's findings, with its bins and response statistics."""

import numpy as np
import pytest

import conebin as cb
from conebin.imaging.images import assemble_images
from conebin.imaging.paper import PUBLISHED, describe, measure
from conebin.imaging.prepare import prepare
from conebin.imaging.settings import Settings
from conebin.imaging.solve import solve
from conebin.simulation.experiments import EXPERIMENTS


def image(name, response, methods, events=None):
    experiment = EXPERIMENTS[name]
    observed = cb.simulate("reference", experiment.sky, events=events or experiment.events, seed=1)
    model = prepare(observed, Settings(response=response))
    return assemble_images(
        model, {method: solve(model, method, Settings()) for method in methods.split(",")}
    )


@pytest.mark.sweep(quick=[0])
@pytest.mark.parametrize("name", ["B", "C"])
def test_sources_8_and_12_degrees_apart_separate(name, reference_response):
    images = image(name, reference_response, "mle,map")
    assert measure(images, "mle")["dip"] < 0.6
    assert measure(images, "map")["dip"] < 0.6
    assert images.positive_pixels.loc["map"] < 200


def test_a_point_is_under_two_arms_wide_and_map_keeps_few_pixels(reference_response):
    images = image("point", reference_response, "mle,map")
    assert measure(images, "mle")["fwhm"] < 2 * 2.6
    assert images.positive_pixels.loc["map"] == pytest.approx(
        PUBLISHED["point"].map_pixels, rel=0.5
    )


def test_the_ring_keeps_its_flux_and_back_projection_fills_its_centre(reference_response):
    images = image("D", reference_response, "mle,back-projection", events=500_000)
    assert measure(images, "mle")["ring_share"] > 0.9
    scaled = images.intensity / images.intensity.mean(["alpha", "delta"])
    centre = scaled.sel(alpha=slice(-8, 8), delta=slice(-8, 8)).mean(["alpha", "delta"])
    assert centre.loc["mle"] < 0.1
    assert centre.loc["back-projection"] > 0.8


@pytest.mark.parametrize(("width", "words"), [(1.0, "separated, dip to 0%"), (5.0, "one peak")])
def test_the_dip_between_two_gaussians(width, words, small_response):
    events = cb.simulate("reference", cb.point(-4.8, 0) + cb.point(4.8, 0), events=100)
    images = cb.reconstruct(events, small_response, methods="back-projection")
    profile = sum(np.exp(-0.5 * ((images.alpha - at) / width) ** 2) for at in (-4.8, 4.8))
    images["intensity"] = profile.broadcast_like(images.intensity)
    assert describe(measure(images, "back-projection")) == words
