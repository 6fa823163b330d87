"""cosipy's expected counts for point sources. `validation.cosi` runs it in cosipy's environment."""

import json
import sys

import astropy.units as u
import numpy as np
from astromodels import Powerlaw
from astropy.coordinates import SkyCoord
from cosipy.response import FullDetectorResponse
from cosipy.spacecraftfile import SpacecraftHistory

output, path, cases = sys.argv[1:]
spectrum, expected = Powerlaw(), []
spectrum.K.unit, spectrum.piv.unit = 1 / (u.keV * u.cm**2 * u.s), u.keV
spectrum.K.value, spectrum.piv.value, spectrum.index.value = 1.0, 1.0, -2.0
with FullDetectorResponse.open(path) as response:
    for orientation, places in json.loads(cases).items():
        history = SpacecraftHistory.open(orientation)
        for place in places:
            source = SkyCoord(*place, unit="deg", frame="galactic")
            # In 0.4.3, earth_occ=True takes a galactic vector for an equatorial one.
            live = history.get_source_visibility(source)
            in_view = SpacecraftHistory(history.obstime, history.attitude, history.location, live)
            dwell = in_view.get_dwell_map(source, base=response, earth_occ=False)
            point = response.get_point_source_response(exposure_map=dwell)
            expected.append(np.asarray(point.get_expectation(spectrum).contents))
np.save(output, expected)
