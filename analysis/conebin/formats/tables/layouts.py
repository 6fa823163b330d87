"""Tables as simulation programs lay them out: known names and units, and perhaps a row a hit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from conebin.formats.reading import Columns, Options, Reading
from conebin.formats.tables.columns import Assignment
from conebin.formats.tables.hit_rows import Merge, by_event, side_by_side
from conebin.formats.tables.table import Table, table_events


@dataclass(frozen=True)
class Layout:
    """`needed` and `optional` give each variable's column; "event" and "run" group the rows.

    `units` are by ours. `order` is that of `Reading`.
    """

    format: str
    needed: Mapping[str, str]
    optional: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    fixed: bool = False
    merge: Merge = side_by_side
    order: str = ""

    def fits(self, table: Table) -> bool:
        return {name.lower() for name in self.needed.values()} <= set(map(str.lower, table.names))

    def events(self, table: Table, reading: Reading) -> Iterator[Columns]:
        names = [name.lower() for name in table.names]
        assignment: Assignment = {
            key: (names.index(name.lower()), None)
            for key, name in {**self.needed, **self.optional}.items()
            if name.lower() in names
        }
        reading.format = self.format
        reading.order = self.order
        if self.fixed:
            reading.has_fixed_layout(self.format)
            reading = replace(reading, options=Options())
        table = replace(table, stated_units={**self.units, **table.stated_units})
        if "event" in assignment:
            table, assignment = by_event(table, assignment, self.merge, reading)
        return table_events(table, assignment, reading)
