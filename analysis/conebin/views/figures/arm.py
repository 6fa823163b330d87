"""The figure of an ARM fit."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from conebin.events.arm import describe_position
from conebin.storage.destination import check_destination, staged_file
from conebin.support.errors import InputError
from conebin.views.figures.files import write_figure

_SUFFIXES = (".png", ".pdf", ".svg")


def check_figure_path(path: str, *, overwrite: bool, inputs: Iterable[str]) -> None:
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: a figure's name must end in {', '.join(_SUFFIXES)}.")
    check_destination(path, overwrite=overwrite, inputs=inputs, store=False)


def write_arm_figure(fit: xr.Dataset, path: str, *, overwrite: bool) -> None:
    """Draw the result of `fit_arm`, with its residuals, as PNG, PDF or SVG by the suffix."""
    arm, counts, model = (fit[name].to_numpy() for name in ("arm", "histogram", "fit"))
    centre, fwhm, error = (fit[name].item() for name in ("centre", "fwhm", "fwhm_error"))
    step = arm[1] - arm[0]
    edges = np.append(arm, arm[-1] + step) - step / 2

    figure = Figure(figsize=(6.4, 4.8), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(4, 1))
    top.stairs(counts, edges, fill=True, color="#b8cfe5", label=f"{fit.attrs['events']:,} events")
    top.plot(arm, model, color="#16476e", label="Gaussian + Lorentzian + flat")
    ends = [centre - fwhm / 2, centre + fwhm / 2]
    width = f"FWHM {fwhm:.2f}° ± {error:.2f}°"
    top.plot(ends, [np.interp(ends, arm, model).mean()] * 2, "|-", color="#c8501e", label=width)
    top.set(ylabel=f"events per {step:.3g}°", ylim=(0, 1.3 * max(counts.max(), model.max())))
    top.set_title(f"ARM for a source at {describe_position(fit)}", fontsize="medium")
    top.legend(frameon=False, loc="upper right", fontsize="small")
    bottom.axhline(0, color="0.6", linewidth=0.8)
    bottom.plot(arm, (counts - model) / np.sqrt(np.maximum(model, 1)), ".", color="#16476e", ms=3)
    bottom.set(xlabel="ARM (°)", ylabel="residual (σ)", xlim=edges[[0, -1]])
    with staged_file(path, overwrite=overwrite) as temporary:
        write_figure(figure, temporary)
