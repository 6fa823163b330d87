"""A command's output, and the files that it writes beside that under the same name."""

from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from conebin.formats.writers import STORE, check_format
from conebin.storage.destination import check_destination
from conebin.storage.location import is_url, locate


class OutputFiles:
    """The output is a store unless its ending names a format. A page always goes beside it."""

    def __init__(self, output: str, overwrite: bool, content: str) -> None:
        self.output, self.overwrite = output, overwrite
        location = locate(output)
        # A store at a URL gets its other files in the current folder.
        local = Path(PurePosixPath(location).name if is_url(location) else output)
        self._format = check_format(output, content)
        self._folder = local.parent
        self._stem = local.name[: -len(self._format)] if local.suffix else local.name
        self.page = self.beside(".html")

    def beside(self, ending: str) -> Path:
        return self._folder / f"{self._stem}{ending}"

    def others(self) -> list[Path]:
        """All that may be written beside the output."""
        return [self.page]

    def check(self, inputs: Sequence[str] = ()) -> None:
        """Refuse, before any long work, to replace an input or, unasked, anything else."""
        is_store = self._format == STORE
        check_destination(self.output, overwrite=self.overwrite, inputs=inputs, store=is_store)
        for path in self.others():
            check_destination(path, overwrite=self.overwrite, inputs=inputs, store=False)
