"""`conebin info` on a camera's file."""

import logging
from pathlib import Path

import click

from conebin.cli.printing import emit_json, printable

logger = logging.getLogger(__name__)


def is_camera(path: str) -> bool:
    if not path.lower().endswith(".toml"):
        return path == "reference" and not Path(path).exists()
    from conebin.formats.observations import observation_files

    return not observation_files(path)


def show_camera(path: str, output: str | None, *, overwrite: bool, as_json: bool) -> None:
    from conebin.cameras.load import load_camera

    camera = load_camera(path)
    if output is not None:
        from conebin.storage.destination import staged_file
        from conebin.views.figures.arm import check_figure_path
        from conebin.views.figures.camera import camera_figure
        from conebin.views.figures.files import write_figure

        check_figure_path(output, overwrite=overwrite, inputs=[path])
        with staged_file(output, overwrite=overwrite) as staged:
            write_figure(camera_figure(camera), staged)
        logger.info("Wrote %s", output)
    if as_json:
        emit_json({"kind": "camera", **camera.model_dump()})
        return
    ranges = zip("xyz", *camera.corners, strict=True)
    facts = [
        ("Holds", "a camera"),
        ("Camera", camera.name),
        ("Heads", str(len(camera.heads) or 1)),
        ("Extent", ", ".join(f"{axis} {low:g} to {high:g} mm" for axis, low, high in ranges)),
        ("Hits", f"at most {camera.most_hits} in an event"),
        ("Electrons", "real" if camera.electron_range else "leave their energy on the spot"),
        *((f"Stack {number}", stack.summary) for number, stack in enumerate(camera.layers, 1)),
    ]
    for name, text in facts:
        click.echo(printable(f"{name:<12}{text}"))
    if output is None:
        logger.info("-o camera.png draws it.")
