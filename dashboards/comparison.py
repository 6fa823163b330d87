"""Saved images alone, with nothing to run: panel serve dashboards/comparison.py --args STORE"""

import sys

import conebin as cb

cb.compare(cb.load(sys.argv[1])).servable(title="conebin")
