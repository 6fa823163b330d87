"""The width of a Gaussian."""

import math

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
