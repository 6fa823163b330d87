"""Where a command puts its images and their page."""

from collections.abc import Iterable
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr


class ImageFiles:
    """The output, which is a store unless its ending names a format, and the page beside it."""

    def __init__(self, output: str, overwrite: bool) -> None:
        from conebin.exports.formats import STORE, check_format
        from conebin.storage.location import is_url, locate

        self.output, self.overwrite = output, overwrite
        location = locate(output)
        # A store at a URL gets its page in the current folder.
        beside = Path(PurePosixPath(location).name if is_url(location) else output)
        suffix = check_format(output, "images") if beside.suffix else ""
        self._is_store = suffix in ("", STORE)
        self.page = beside.parent / f"{beside.name[: len(beside.name) - len(suffix)]}.html"
        self._is_only_page = suffix == ".html"

    def check(self, inputs: Iterable[str] = ()) -> None:
        """Refuse, before any long work, to replace an input or, unasked, anything else."""
        from conebin.storage.destination import check_destination

        inputs = list(inputs)
        check_destination(
            self.output, overwrite=self.overwrite, inputs=inputs, store=self._is_store
        )
        check_destination(self.page, overwrite=self.overwrite, inputs=inputs, store=False)

    def write(self, images: "xr.Dataset") -> None:
        from conebin.exports.save import save
        from conebin.storage.store import save_store

        (save_store if self._is_store else save)(images, self.output, overwrite=self.overwrite)
        if not self._is_only_page:
            save(images, self.page, overwrite=self.overwrite)
