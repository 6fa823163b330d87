"""Build a response by any of the methods, or extend one."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xarray as xr

from conebin.cameras.camera import Camera
from conebin.cameras.load import CameraLike, camera_from_toml, load_camera
from conebin.grids.binning import Binning, BinningLike, load_binning
from conebin.physics.lines import DEFAULT_LINE, Lines, parse_lines
from conebin.responses.cube.assembly import carry_out
from conebin.responses.cube.calibration.runs import RunSource, describe_runs, opened_runs, run_files
from conebin.responses.cube.dataset import Layout, in_order
from conebin.responses.cube.klein_nishina.plan import plan_klein_nishina
from conebin.responses.cube.model_camera import energy_bands
from conebin.responses.cube.monte_carlo import plan_monte_carlo
from conebin.storage.destination import check_destination, existing_parent
from conebin.storage.location import is_url, locate
from conebin.storage.store import load_store
from conebin.support.errors import InputError, checked_seed, one_of
from conebin.support.quantities import in_unit
from conebin.support.schema import require_kind
from conebin.support.typed import PathOrUrl, Span

# Each method, and which of the options that only some methods have are its own.
METHODS = {
    "monte-carlo": ("--events", "--extend"),
    "klein-nishina": (),
    "calibration": ("--from", "--energy", "--pooling", "--extend"),
}


def build_response(
    camera: CameraLike | None = None,
    *,
    line: Lines | None = None,
    method: str | None = None,
    binning: BinningLike | None = None,
    events: float | None = None,
    seed: int = 0,
    runs: RunSource | Iterable[RunSource] | None = None,
    energy: Span | None = None,
    pooling: float | None = None,
    extend: xr.Dataset | PathOrUrl | None = None,
    store: PathOrUrl | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """How likely a photon from each pixel is to be recorded in each data bin.

    Work runs on the active Dask client, or else on local threads, with the same result.

    Parameters
    ----------
    camera
        A camera, its name or its TOML file. By default the reference camera; for a calibration,
        the one that its runs record, if any.
    line
        keV or an isotope, or several. By default Cs-137; for a calibration, its runs' line.
    method
        "monte-carlo" (the default), "klein-nishina", or "calibration" (the default with `runs`).
    binning
        "paper" (the default), "fine", a TOML file, or its content as a dictionary.
    events
        The least number of effective events, (Σw)²/Σw², for each line of a Monte Carlo response.
        By default the binning's: 28,817,844 for "paper".
    seed
        Seed of the photons.
    runs
        The events of a calibration (--from): simulated events or their stores, a TOML manifest,
        or dictionaries with `events`, `position` (α, δ in degrees), `fluence` (photons/cm²)
        and, for a flood, `radius` (degrees).
    energy
        A calibration's window on E₁ + E₂ in keV. By default the camera's, or two FWHM on each
        side of the measured line.
    pooling
        Each pixel takes a flood's events from this many degrees round it, with their cones
        shifted; 0 gives the plain histogram. By default, as far as a thin flood needs, up to 7°.
    extend
        A response, or its store, to add the new photons to. It sets the camera, line, method and
        binning, and is left unchanged.
    store
        Where to build, block by block. An interrupted build resumes when called again.
        By default the response is in memory.
    overwrite
        Whether to replace a store at `store`.

    Returns
    -------
    xarray.Dataset
        `probability(alpha, delta, w1, w2, cos_theta)`, and for each pixel `sensitivity` (cm²),
        `exposure` (photons/cm²), `squared_weights`, `effective_events` and `covered`.
        Several lines add the dimensions `line` and `band`.

    Examples
    --------
    >>> import conebin as cb
    >>> small = {"image": {"pixels": 5, "field": 10}}
    >>> response = cb.build_response("reference", line="Cs-137", binning=small, events=1e4)
    >>> response.probability.shape
    (5, 5, 21, 21, 32)
    >>> bool(response.effective_events.sum() >= 1e4)
    True
    """
    seed = checked_seed(seed)
    energy, pooling = in_unit(energy, "keV", "--energy"), in_unit(pooling, "deg", "--pooling")
    earlier = extend if extend is None or isinstance(extend, xr.Dataset) else load_store(extend)
    given = {"--events": events, "--from": runs, "--energy": energy, "--pooling": pooling}
    method = _choose_method(method, earlier, given | {"--extend": extend})
    described = describe_runs([] if runs is None else runs) if method == "calibration" else []
    if store is not None:
        source = None if earlier is None else earlier.encoding.get("source")
        inputs = [*run_files(described), *([source] if source else [])]
        check_destination(store, overwrite=overwrite, inputs=inputs, store=True)

    model = None if camera is None else load_camera(camera)
    lines = None if line is None else parse_lines(line)
    bins = None if binning is None else load_binning(binning)
    if earlier is not None:
        earlier = in_order(earlier)
        model, lines, bins, energy = _inherit(earlier, model, lines, bins, energy)
    bins = bins or load_binning("paper")
    if method == "calibration":
        from conebin.responses.cube.calibration.plan import plan_calibration  # SciPy loads slowly.

        with opened_runs(described, _shared_folder(store)) as opened:
            plan = plan_calibration(opened, model, lines, bins, energy, pooling, earlier)
            return carry_out(plan, store, overwrite=overwrite)

    model, lines = model or load_camera("reference"), lines or parse_lines(DEFAULT_LINE)
    layout = Layout(bins, lines, energy_bands(model, lines))
    if method == "klein-nishina":
        plan = plan_klein_nishina(model, layout)
    else:
        plan = plan_monte_carlo(model, layout, events=events, seed=seed, earlier=earlier)
    return carry_out(plan, store, overwrite=overwrite)


def _choose_method(method: str | None, earlier: xr.Dataset | None, given: dict[str, Any]) -> str:
    default = "monte-carlo" if given["--from"] is None else "calibration"
    if earlier is not None:
        require_kind(earlier, "response")
        default = earlier.attrs["method"]
    method = one_of(method or default, METHODS, "method")
    if earlier is not None and method != default:
        raise InputError(f"A {default} response cannot be extended by {method}. Build a new one.")
    for option, value in given.items():
        if value is not None and option not in METHODS[method]:
            others = " and ".join(name for name, own in METHODS.items() if option in own)
            raise InputError(f"{option} is for {others} responses, not {method}. Leave it out.")
    return method


def _inherit(
    earlier: xr.Dataset,
    camera: Camera | None,
    lines: tuple[float, ...] | None,
    binning: Binning | None,
    energy: Any,
) -> tuple[Camera | None, tuple[float, ...], Binning, tuple[float, float]]:
    """The settings of the response to extend. Any that were given as well must be the same."""
    layout, text = Layout.from_dataset(earlier), earlier.attrs.get("camera")
    own, bins = camera_from_toml(text) if text else None, layout.binning
    differences = {
        "--camera": camera and (own is None or camera.fingerprint() != own.fingerprint()),
        "--line": lines and lines != layout.lines,
        "--binning": binning and (binning.grid, binning.space) != (bins.grid, bins.space),
        "--energy": energy and tuple(energy) != layout.windows[0],
    }
    for option, differs in differences.items():
        if differs:
            raise InputError(f"{option} differs from that of the response to extend. Leave it out.")
    return own, layout.lines, bins, layout.windows[0]


def _shared_folder(store: PathOrUrl | None) -> Path | None:
    """A folder that every worker can read, as they all write to the store."""
    if store is None or is_url(locate(store)):
        return None
    return existing_parent(locate(store))
