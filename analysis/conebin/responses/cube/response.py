"""A camera's response cube, as what images its events."""

from dataclasses import dataclass, replace

import xarray as xr

from conebin.events.poses import turns
from conebin.physics.lines import Lines
from conebin.responses.cone.survey import Survey
from conebin.responses.cube.matching import check_selection
from conebin.responses.cube.still import project_still
from conebin.responses.projection import Energies, Framing, Observation, Projection, Response
from conebin.support.typed import Span

_WITHOUT_STRAYS = "klein-nishina"
"""The method that leaves out the events far from their cone."""


@dataclass(frozen=True)
class CubeResponse(Response):
    cube: xr.Dataset
    survey: Survey
    engine: str = "auto"
    takes_several_lines = True

    @property
    def usual_backgrounds(self) -> tuple[str, ...]:
        return ("flat",) if self.cube.attrs["method"] == _WITHOUT_STRAYS else ()

    def energies(self, events: xr.Dataset, line: Lines | None, energy: Span | None) -> Energies:
        windows = tuple((low, high) for low, high in self.cube.attrs["energy_window"])
        return Energies(tuple(self.cube.attrs["line"]), energy, windows)

    def project(self, observation: Observation, framing: Framing) -> Projection:
        events, attrs = observation.events, self.cube.attrs
        check_selection(events, attrs["energy_window"], observation.energies.keep)
        projection: Projection
        if turns(events, observation.frame):
            from conebin.responses.cube.turning.projection import project_turning

            projection = project_turning(observation, self.cube, framing, self.survey)
        else:
            projection = project_still(observation, self.cube, self.engine)
        if attrs["method"] != _WITHOUT_STRAYS:
            return projection
        caveat = f"Errors leave out the model error of the {_WITHOUT_STRAYS} response."
        return replace(projection, caveat=caveat)
