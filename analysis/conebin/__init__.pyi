from .cameras.load import load_camera as load_camera
from .events.arm import fit_arm as fit_arm
from .events.select import select_events as select_events
from .formats.findings import source_table as source_table
from .formats.load import load as load
from .formats.read import read_events as read_events
from .formats.save import save as save
from .imaging.measuring.measure import measure as measure
from .imaging.reconstruct import reconstruct as reconstruct
from .responses.cube.build import build_response as build_response
from .serving.app import dashboard as dashboard
from .simulation.simulate import simulate as simulate
from .simulation.sky import disc as disc
from .simulation.sky import point as point
from .simulation.sky import ring as ring
from .simulation.sky import sky_image as sky_image
from .support.errors import ConebinWarning as ConebinWarning
from .support.errors import InputError as InputError
from .views.compare import compare as compare
from .views.figures.images import draw_figure as draw_figure
from .views.plots.plot import plot as plot

__version__: str
