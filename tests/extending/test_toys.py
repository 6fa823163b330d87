"""A grid and a response from outside the package get everything, with no other change."""

import numpy as np
import pytest

import conebin as cb
from conebin.imaging.settings import METHODS
from extending.toy_grid import Sunflower
from extending.toy_response import AREA, FWHM, GaussianCones
from responses.cone.ideal_camera import ideal_events

SOURCE, COUNTS, BACKGROUND = (7, -4), 500, 300
EVENTS = ideal_events([SOURCE], COUNTS, fwhm=FWHM, background=BACKGROUND)


@pytest.fixture(scope="module")
def images():
    options = {"field": Sunflower(), "methods": METHODS, "background": "flat"}
    return cb.reconstruct(EVENTS, GaussianCones(), **options)


def test_every_estimator_peaks_at_the_source(images):
    assert images.intensity.dims == ("method", "seed")
    misses = np.hypot(images.peak_alpha - SOURCE[0], images.peak_delta - SOURCE[1])
    assert misses.max() < Sunflower().cell_width
    assert images.optimality_gap.loc["mle"] < 0.001


def test_the_source_and_the_background_come_back_within_their_errors(images):
    (source,) = cb.source_table(images).itertuples()
    miss = np.hypot(source.alpha - SOURCE[0], source.delta - SOURCE[1])
    assert miss < 2.5 * source.position_error < 0.6
    assert abs(source.fluence - COUNTS / AREA) < 3 * source.fluence_error < 40
    assert images.background_level.item() == pytest.approx(BACKGROUND, abs=60)


def test_the_images_are_saved_drawn_and_compared(images, tmp_path):
    cb.save(images, tmp_path / "toy.zarr")
    saved = cb.load(tmp_path / "toy.zarr")
    assert saved.intensity.identical(images.intensity)
    drawn = [each for axes in cb.draw_figure(saved).axes for each in axes.images + axes.collections]
    assert len(drawn) >= len(METHODS)
    cb.save(saved, tmp_path / "toy.html")
    assert "Back-projection" in (tmp_path / "toy.html").read_text()
    assert "text/html" in cb.compare(saved)._repr_mimebundle_()


def test_the_toy_grid_takes_the_cone_response_too():
    images = cb.reconstruct(EVENTS, "cone", field=Sunflower(), methods="mle")
    assert cb.source_table(images)[["alpha", "delta"]].values == pytest.approx(
        np.array([SOURCE]), abs=0.5
    )
