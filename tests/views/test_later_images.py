import json
import re

from conebin.views.page import Page, page_html
from views.made_up import made_up_images, with_findings

SHOWN = {"visible": True}  # Bokeh states a default only for a model that has had another value.


def models_of(html):
    """Each of Bokeh's models as text, with a mere mark for any model that it refers to."""
    models = []

    def flattened(found):
        if "attributes" in found and "id" in found:
            models.append(json.dumps([found["name"], SHOWN | found["attributes"]], sort_keys=True))
        return "model" if "id" in found else found

    json.loads(re.search('id="models">(.*?)</script>', html)[1], object_hook=flattened)
    return sorted(models)


def test_a_page_laid_out_from_the_first_method_ends_as_one_made_at_once():
    images = made_up_images()
    page = Page(images.isel(method=[0]), images.method.values.tolist())
    page.html()
    final = with_findings(images)
    assert page.update(final)
    assert models_of(page.html()) == models_of(page_html(final))


def test_images_that_peak_elsewhere_need_a_page_of_their_own():
    assert not Page(made_up_images()).update(made_up_images(peaks=((-20, 3),)))
