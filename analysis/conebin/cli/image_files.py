"""Where a command puts its images and their page."""

from collections.abc import Iterable
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr


class ImageFiles:
    """The output, which is a store unless its ending names a format, and the page beside it."""

    def __init__(self, output: str, overwrite: bool) -> None:
        from conebin.formats.writers import check_format
        from conebin.storage.location import is_url, locate

        self.output, self.overwrite = output, overwrite
        location = locate(output)
        # A store at a URL gets its page in the current folder.
        beside = Path(PurePosixPath(location).name if is_url(location) else output)
        self._format = check_format(output, "images")
        stem = beside.name[: -len(self._format)] if beside.suffix else beside.name
        self.page = beside.parent / f"{stem}.html"

    def check(self, inputs: Iterable[str] = ()) -> None:
        """Refuse, before any long work, to replace an input or, unasked, anything else."""
        from conebin.formats.writers import STORE
        from conebin.storage.destination import check_destination

        inputs = list(inputs)
        is_store = self._format == STORE
        check_destination(self.output, overwrite=self.overwrite, inputs=inputs, store=is_store)
        check_destination(self.page, overwrite=self.overwrite, inputs=inputs, store=False)

    def write(self, images: "xr.Dataset") -> None:
        from conebin.formats.save import save

        save(images, self.output, overwrite=self.overwrite)
        if self._format != ".html":
            save(images, self.page, overwrite=self.overwrite)
