"""The five observations that Ikeda et al. (2014) simulate, with the reference camera."""

from dataclasses import dataclass

from conebin.simulation.sky import Sky, point, ring


@dataclass(frozen=True)
class Experiment:
    description: str
    sky: Sky
    events: int


EXPERIMENTS = {
    "point": Experiment("One point on the axis", point(0, 0), 108_557),
    "A": Experiment("Two points 4° apart", point(0, 0) + point(4, 0), 108_557),
    "B": Experiment("Two points 8° apart", point(0, 0) + point(8, 0), 147_515),
    "C": Experiment("Two points 12° apart", point(0, 0) + point(12, 0), 150_449),
    "D": Experiment("A ring from 16° to 24°", ring(16, 24), 4_337_897),
}
