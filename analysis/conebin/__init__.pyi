from .cameras.load import load_camera as load_camera
from .errors import ConebinWarning as ConebinWarning
from .errors import InputError as InputError
from .events.arm import fit_arm as fit_arm
from .events.read import read_events as read_events
from .events.select import select_events as select_events
from .exports.figure import draw_figure as draw_figure
from .exports.load import load as load
from .exports.save import save as save
from .imaging.reconstruct import reconstruct as reconstruct
from .inference.report import source_table as source_table
from .response.build import build_response as build_response
from .serving.inline import dashboard as dashboard
from .simulation.simulate import simulate as simulate
from .simulation.sky import disc as disc
from .simulation.sky import point as point
from .simulation.sky import ring as ring
from .simulation.sky import sky_image as sky_image
from .views.compare import compare as compare

__version__: str
