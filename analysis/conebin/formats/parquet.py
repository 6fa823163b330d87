"""Parquet files."""

from collections.abc import Generator, Iterator, Mapping
from pathlib import Path

from conebin.formats.reading import Columns, Reading
from conebin.formats.tables.arrays import as_floats
from conebin.formats.tables.table import PIECE_ROWS, Table
from conebin.support.text_encoding import decode


def parquet_tables(path: Path, reading: Reading) -> Generator[Table]:
    import pyarrow.parquet as pq

    with path.open("rb") as stream, pq.ParquetFile(stream, pre_buffer=False) as file:
        schema = file.schema_arrow
        if record := (schema.metadata or {}).get(b"conebin"):
            reading.recall(record)
        names = [name for name in schema.names if not name.startswith("__index_level_")]
        notes = [schema.field(name).metadata or {} for name in names]
        units = {
            k: decode(note.get(b"units") or note.get(b"unit", b"")) for k, note in enumerate(notes)
        }

        def pieces(wanted: Mapping[str, int]) -> Iterator[Columns]:
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            declared = sum(group.total_byte_size for group in groups)
            reading.expand(max(declared, 8 * file.metadata.num_rows * len(wanted)))
            chosen = {key: names[index] for key, index in wanted.items()}
            start = 0
            for batch in file.iter_batches(
                PIECE_ROWS, columns=[*chosen.values()], use_threads=False
            ):
                yield {
                    key: as_floats(
                        batch[name].to_numpy(zero_copy_only=False),
                        key,
                        f"{reading.name}, column {name!r}",
                        start,
                    )
                    for key, name in chosen.items()
                }
                start += batch.num_rows

        yield Table(reading.name, names, pieces, units=units)
