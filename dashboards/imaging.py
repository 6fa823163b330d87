"""The whole dashboard: panel serve dashboards/imaging.py --args [PATH...]"""

import sys

from conebin.serving.app import serve_session
from conebin.serving.catalogue import Catalogue

serve_session(Catalogue(sys.argv[1:])).servable(title="conebin")
