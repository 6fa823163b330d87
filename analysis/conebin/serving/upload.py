"""A file picker that streams to a folder of the visitor's own, within the stated limits."""

import base64
import re
import shutil
import tempfile
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

import param
from panel.reactive import ReactiveHTML

from conebin.serving import limits
from conebin.support.errors import InputError
from conebin.views.style import asset

_UNSAFE_IN_NAMES = re.compile(r'[<>:"|?*\x00-\x1f\x7f]')
_LONGEST_NAME_BYTES = 200
_PREFIX = "conebin-upload-"


def plain_name(name: str) -> str:
    """A file name that cannot lead out of its folder on any system. It keeps its suffix."""
    name = _UNSAFE_IN_NAMES.sub("_", re.split(r"[/\\]", name)[-1])
    short = name.encode(errors="replace")[-_LONGEST_NAME_BYTES:].decode(errors="ignore")
    return short.strip(". ") or "upload"


def without_upload_folders(text: str) -> str:
    start = re.escape(str(Path(tempfile.gettempdir()).resolve() / _PREFIX))
    return re.sub(start + r"\w+[/\\]?", "", text)


class Batch:
    """The files of one pick. Their folder goes when the last user of the batch does."""

    def __init__(self, sizes: list[int]) -> None:
        if len(sizes) > limits.MAX_UPLOAD_FILES:
            raise InputError(
                f"That is {len(sizes):,} files, and the limit is {limits.MAX_UPLOAD_FILES} at once."
            )
        _check_size(sum(sizes))
        self.folder = Path(tempfile.mkdtemp(prefix=_PREFIX)).resolve()
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
        self.paths: list[Path] = []
        self._files, self._bytes = len(sizes), 0

    def __str__(self) -> str:
        return self.paths[0].name

    def append(self, index: int, name: str, content: bytes) -> None:
        """Add the next piece of file number `index`."""
        self._bytes += len(content)
        _check_size(self._bytes)  # The announced sizes are only the browser's word.
        if index == len(self.paths) < self._files:
            path = self.folder / plain_name(name)
            if path.exists():
                raise InputError(f"Two files are called {path.name}. Rename one.")
            self.paths.append(path)
        with self.paths[-1].open("ab") as file:
            file.write(content)


def _check_size(size: int) -> None:
    if size > limits.MAX_UPLOAD_BYTES:
        raise InputError(
            f"This upload is {size / 1e6:,.0f} MB, and the limit is "
            f"{limits.MAX_UPLOAD_BYTES / 1e6:g} MB. Gzip it, or ask whoever runs this dashboard "
            "to serve the file."
        )


class Upload(ReactiveHTML):
    """The browser sends a `piece` and waits for `wanted` to rise before it sends the next.

    Small pieces pass Jupyter's limit on messages, and let the server refuse before it has read.
    """

    label = param.String()
    multiple = param.Boolean()
    piece = param.Dict()
    wanted = param.Integer()
    status = param.String()

    _template = """
        <label id="label">{{ label }}
          <input id="picker" type="file" multiple=${multiple} onchange="${script('pick')}"></input>
        </label>
        <div id="held">
          <p id="line"></p>
          <button id="discard" onclick="${_remove}">Remove</button>
        </div>
    """
    _scripts: ClassVar = {
        "pick": asset("upload.js", __package__),
        "wanted": "state.sendNext()",
        "render": "self.status()",
        "status": "line.textContent = data.status; held.hidden = !data.status",
    }
    _stylesheets: ClassVar = [asset("upload.css", __package__)]

    def __init__(
        self, on_change: Callable[[], None], on_error: Callable[[str], None], **options: Any
    ) -> None:
        super().__init__(sizing_mode="stretch_width", margin=(4, 0), **options)
        self._on_change, self._on_refusal = on_change, on_error
        self._arriving: Batch | None = None
        self.batch: Batch | None = None
        """The last pick that arrived whole."""

    def clear(self) -> None:
        """Let the files go. The page may be gone already."""
        self._arriving = self.batch = None

    def _remove(self, _: Any) -> None:
        self.clear()
        self.status = ""
        self._on_change()

    @param.depends("piece", watch=True)
    def _receive(self) -> None:
        try:
            self._take(self.piece)
        except (InputError, OSError) as error:
            self._arriving, self.status = None, self._names()
            self._on_refusal(getattr(error, "strerror", None) or str(error))

    def _names(self) -> str:
        return ", ".join(path.name for path in self.batch.paths) if self.batch else ""

    def _take(self, piece: dict[str, Any]) -> None:
        if "sizes" in piece:
            self._arriving = Batch(piece["sizes"])
        elif self._arriving is None:
            return
        elif "content" in piece:
            self._arriving.append(piece["index"], piece["name"], base64.b64decode(piece["content"]))
            self.status = f"Uploading: {piece['share']:.0%}"
        else:
            self.batch, self._arriving = self._arriving, None
            self.status = self._names()
            self._on_change()
            return
        self.wanted += 1
