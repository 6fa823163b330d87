"""The whole dashboard: panel serve dashboards/imaging.py --args [PATH...]"""

import sys

from conebin.views.dashboard.app import serve_session
from conebin.views.dashboard.catalogue import Catalogue

serve_session(Catalogue(sys.argv[1:])).servable(title="conebin")
