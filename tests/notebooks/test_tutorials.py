"""Runs each tutorial in a kernel of its own, and checks what its prose claims."""

import ast
import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import conebin

FOLDER = Path(__file__).parents[2] / "notebooks"
NAMES = sorted(path.stem for path in FOLDER.glob("*.ipynb"))
DEAR = {"7-sharper-and-smoother", "8-several-lines", "12-burst"}
"""These build responses that no other test shares."""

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
    "12-burst": [
        "all(abs(found.measured - found.truth) < 3 * found.error)",
        "abs(measured.start - 40) < 0.5",
        "measured.mdp99 < measured.polarisation_degree / 2",
    ],
}


def read(name):
    return nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)


def sources(name, cell_type):
    return "\n".join(cell.source for cell in read(name).cells if cell.cell_type == cell_type)


@pytest.mark.sweep(quick=[place for place, name in enumerate(NAMES) if name not in DEAR])
@pytest.mark.parametrize(
    "name", [NAMES[0], *(pytest.param(name, marks=pytest.mark.slow) for name in NAMES[1:])]
)
def test_a_tutorial_runs_bears_out_its_prose_and_leaves_no_files(name, tmp_path, monkeypatch):
    notebook, working = read(name), tmp_path / "working"
    for claim in CLAIMS[name]:
        notebook.cells.append(nbformat.v4.new_code_cell(f"import numpy as np\nassert {claim}"))
    working.mkdir()
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": working}}).execute()

    for cell in notebook.cells:
        outputs = cell.get("outputs", ())
        assert [out.text for out in outputs if out.get("name") == "stderr"] == []  # It is pink.
        texts = [out.get("data", {}).get("text/plain", "") for out in outputs]
        warnings = [text for text in texts if text.startswith("Warning: ")]
        assert bool(warnings) == ("warns" in cell.metadata.get("tags", ())), (cell.source, warnings)
    assert not list(working.iterdir())


@pytest.mark.parametrize("name", NAMES)
def test_a_tutorial_is_kept_without_outputs(name):
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in read(name).cells)


@pytest.mark.parametrize("name", NAMES)
def test_a_tutorial_uses_only_public_names(name):
    code = sources(name, "code")
    assert re.findall(r"(?:from|import) conebin.*", code) == ["import conebin as cb"]
    assert set(re.findall(r"\bcb\.(\w+)", code + sources(name, "markdown"))) <= set(conebin.__all__)


@pytest.mark.parametrize("name", NAMES)
def test_a_tutorials_links_lead_to_files(name):
    links = re.findall(r"\]\((?!https:)([^)#]+)", sources(name, "markdown"))
    assert [link for link in links if not (FOLDER / link).is_file()] == []


@pytest.mark.parametrize("name", NAMES)
def test_a_tutorial_writes_over_nothing_that_a_reader_could_name(name):
    """A call that can replace a file spells out a place in the tutorial's own temporary folder."""
    for call in ast.walk(ast.parse(sources(name, "code"))):
        if isinstance(call, ast.Call):
            method, text = getattr(call.func, "attr", ""), ast.unparse(call)
            exports = re.fullmatch("to_(csv|parquet|netcdf|zarr)|savefig", method) and call.args
            replaces = any(keyword.arg == "overwrite" for keyword in call.keywords)
            if exports or replaces or method.startswith("write"):
                assert "Path(scratch" in text, text
