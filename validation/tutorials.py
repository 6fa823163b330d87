"""Runs each tutorial in a kernel of its own, and checks what its prose claims.

python -m validation.tutorials [NUMBER...]
"""

import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"
NAMES = sorted((path.stem for path in FOLDER.glob("*.ipynb")), key=lambda n: int(n.split("-")[0]))

# Expressions that must be true in the kernel once the tutorial has run.
CLAIMS = {
    "1-first-image": [
        "np.allclose(sources[['alpha', 'delta']], [(0, 0), (8, 0)], atol=0.3)",
        "np.allclose(sources.fluence, [each['flux'] for each in events.attrs['sky']], rtol=0.05)",
    ],
    "2-method": [
        "abs(arm.fwhm - 2.6) < 0.3",
        "solvers.optimality_gap.loc['mle'] < 0.001 < solvers.optimality_gap.loc['em']",
        "solvers.positive_pixels.loc['map'] < solvers.positive_pixels.loc['mle']",
        "ring.intensity.loc['mle', -8:8, -8:8].mean() < 0.1 * ring.truth.max()",
        "ring.intensity.loc['back-projection', -8:8, -8:8].mean() > 0.2 * ring.truth.max()",
    ],
    "3-your-camera": [
        "np.allclose(found[['alpha', 'delta']], (2, -1), atol=0.6)",
        "np.allclose(found['fluence / truth'], 1, atol=0.2)",
    ],
    "4-your-events": [
        "np.allclose([images.peak_alpha[0], images.peak_delta[0]], (25, -10), atol=0.5)",
        "share_right > 0.99",
        "np.allclose([brightest.ra.deg, brightest.dec.deg], (83.633, 22.014), atol=0.7)",
    ],
    "5-dask": [
        "response.probability.data.npartitions > 1",
        "np.array_equal(response.probability, local.probability)",
        "abs(difference) < 0.001",
    ],
    "6-sources-and-errors": [
        "len(sources) == 1",
        "9 < 5000 / (1.6 * true_fluence) - 1 < 11",  # 1.6 cm² is the area.
        "2 < images.significance.sel(alpha=slice(-30, -5)).max() < 3.5",
        "0 < images.significance.max() - sources.significance[1] < 1.5",
        "1 < np.hypot(sources.alpha[1] - 8, sources.delta[1] + 5) / sources.position_error[1] < 2",
        "abs(sources.fluence[1] - true_fluence) < 1.5 * sources.fluence_error[1]",
        "abs(images.region_fluence - true_fluence) < 1.5 * images.region_fluence_error",
        "'does not fit' in fits['shifted'].notes[0]",
        "fits['shifted'].fit_p_value < 0.01 < fits['right'].fit_p_value",
    ],
    "7-sharper-and-smoother": [
        "profiles['paper bins'].sel(alpha=0) > 0.6 * profiles['paper bins'].max()",
        "0.15 < profiles['fine bins'].sel(alpha=0) / profiles['fine bins'].max() < 0.33",
        "profiles['paper bins, no noise'].sel(alpha=0) < 0.1 * sources.fluence.min()",
        "np.allclose(sorted(sources.alpha), (0, 4), atol=0.6)",
        "rms_error.loc['smooth'] < rms_error.loc['mle'] / 2",
        "abs(flux_ratio.loc['smooth'] - 1) < 0.03",
    ],
    "8-several-lines": [
        "np.allclose(fluences.together, fluences.truth, rtol=0.1)",
        "sorted(sources.line) == lines",
        "fluences.alone.iloc[0] > 1.12 * fluences.truth.iloc[0]",
    ],
    "9-near-field": [
        "np.allclose(sources.sort_values('z')[['x', 'y', 'z']],"
        " [(25.9, 0, 96.6), (-36.2, 0, 135.2)], atol=5)",
    ],
    "10-handheld-camera": [
        "list(sources.nuclide) == ['Cs-137'] * 2",
        "np.allclose(sources[['x', 'y', 'z']], [(2400, 1400, 600), (-1200, -1800, 1800)], atol=90)",
        "all(abs(sources.activity - true_activities) < 3 * sources.activity_error)",
    ],
    "11-joint-fit": [
        "len(found) == 2 and np.allclose(found[['alpha', 'delta']], (83.633, 22.014), atol=1)",
        "np.allclose(found.flux['both'], sum(true_fluences) / 200, rtol=0.08)",
        "found.flux_error['both', 1] < found.flux_error['one', 1]",
        "found.position_error['both', 1] < found.position_error['one', 1]",
    ],
}


def read(name: str) -> nbformat.NotebookNode:
    return nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)


def check(name: str) -> None:
    """Nothing may go to stderr or be left in the folder, and only cells tagged so may warn."""
    notebook = read(name)
    for claim in CLAIMS[name]:
        notebook.cells.append(nbformat.v4.new_code_cell(f"import numpy as np\nassert {claim}"))
    with tempfile.TemporaryDirectory() as working, tempfile.TemporaryDirectory() as settings:
        client = NotebookClient(notebook, timeout=600, resources={"metadata": {"path": working}})
        client.execute(env=os.environ | {"IPYTHONDIR": settings})
        assert not list(Path(working).iterdir())
    for cell in notebook.cells:
        outputs = cell.get("outputs", ())
        assert not (errors := [out.text for out in outputs if out.get("name") == "stderr"]), errors
        texts = [out.get("data", {}).get("text/plain", "") for out in outputs]
        warnings = [text for text in texts if text.startswith("Warning: ")]
        assert bool(warnings) == ("warns" in cell.metadata.get("tags", ())), (cell.source, warnings)


def main() -> None:
    for name in NAMES:
        if name.split("-")[0] in sys.argv[1:] or not sys.argv[1:]:
            check(name)
            print(f"{name}: its {len(CLAIMS[name])} claims hold", flush=True)


if __name__ == "__main__":
    main()
