"""The options that say how to read event files."""

from pathlib import Path

import click

from conebin.cli.gathering import gathered

_OF_TABLES = {
    "columns": click.option(
        "--columns",
        metavar="NAMES",
        help="A table's columns in order, such as time,x1,y1,z1,e1,x2,y2,z2,e2, with - to leave "
        "one out; or pairs, such as e1=EnergyA,e2=EnergyB.",
    ),
    "length_unit": click.option(
        "--length-unit",
        metavar="um|mm|cm|m",
        help="A table's unit of length.  [default: as it states, else mm]",
    ),
    "energy_unit": click.option(
        "--energy-unit",
        metavar="eV|keV|MeV|GeV",
        help="A table's unit of energy.  [default: as it states, else keV]",
    ),
}

table_reading = gathered("reading", **_OF_TABLES)
reading = gathered(
    "reading",
    **_OF_TABLES,
    orientation=click.option(
        "--orientation",
        type=click.Path(path_type=Path, readable=False),
        metavar="FILE",
        help="The camera's attitude over time: a MEGAlib .ori file, or cosipy's FITS version.",
    ),
)
