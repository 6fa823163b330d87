import numpy as np

from conebin.views.figures.camera import camera_figure
from simulation.examples import HEADS


def test_the_drawing_shows_each_layer_of_each_head_where_it_is():
    figure = camera_figure(HEADS.model_copy(update={"name": r"$\unknown$"}))
    outlines = [path.vertices for path in figure.axes[0].collections[0].get_paths()]
    boxes = {(*each.min(axis=0), *each.max(axis=0)) for each in np.round(outlines, 6)}
    assert boxes == {(-20, -34, 20, -30), (-30, -65, 30, -50), (-15, 30, 25, 34), (-25, 50, 35, 65)}
    assert figure._repr_png_()[0].startswith(b"\x89PNG")
