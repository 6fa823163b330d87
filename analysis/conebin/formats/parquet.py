"""Parquet files."""

from collections.abc import Generator, Iterator, Mapping
from pathlib import Path
from typing import Any

from conebin.formats.reading import Columns, Reading
from conebin.formats.tables.arrays import as_floats, component, has_vectors
from conebin.formats.tables.names import is_position
from conebin.formats.tables.table import PIECE_ROWS, Table
from conebin.support.text_encoding import decode


def parquet_tables(path: Path, reading: Reading) -> Generator[Table]:
    import pyarrow.parquet as pq

    with path.open("rb") as stream, pq.ParquetFile(stream, pre_buffer=False) as file:
        schema = file.schema_arrow
        if record := (schema.metadata or {}).get(b"conebin"):
            reading.recall(record)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        declared = sum(group.total_byte_size for group in groups)
        reading.check_size(declared)
        # Each is a name in the file and, for a position that is held as a list, an axis.
        columns = [
            (name, axis)
            for name in schema.names
            if not name.startswith("__index_level_")
            for axis in (range(3) if _holds_positions(file, name) else [-1])
        ]
        notes = [schema.field(name).metadata or {} for name, _ in columns]
        units = {
            k: decode(note.get(b"units") or note.get(b"unit", b"")) for k, note in enumerate(notes)
        }

        def pieces(wanted: Mapping[str, int]) -> Iterator[Columns]:
            reading.expand(max(declared, 8 * file.metadata.num_rows * len(wanted)))
            chosen = {key: columns[index] for key, index in wanted.items()}
            needed, start = list({name for name, _ in chosen.values()}), 0
            for batch in file.iter_batches(PIECE_ROWS, columns=needed, use_threads=False):
                yield {
                    key: as_floats(
                        _values(batch[name], axis), key, f"{reading.name}, column {name!r}", start
                    )
                    for key, (name, axis) in chosen.items()
                }
                start += batch.num_rows

        names = [name if axis < 0 else f"{'xyz'[axis]} {name}" for name, axis in columns]
        yield Table(reading.name, names, pieces, units=units)


def _holds_positions(file: Any, name: str) -> bool:
    first = next(file.iter_batches(30, columns=[name]), None) if is_position(name) else None
    return first is not None and has_vectors(first[name].to_pylist())


def _values(column: Any, axis: int) -> Any:
    values = column.to_numpy(zero_copy_only=False)
    return values if axis < 0 else component(values, axis)
