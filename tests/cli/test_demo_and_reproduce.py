from pathlib import Path

import pytest

import conebin as cb


def test_the_demo_finds_its_two_sources_and_writes_a_page(run_json):
    summary = run_json("demo")
    assert sorted(source["alpha"] for source in summary["sources"]) == pytest.approx(
        [0, 8], abs=0.2
    )
    assert all(figures["converged"] for figures in summary["methods"].values())
    assert Path("demo.html").stat().st_size > 100_000
    assert cb.load("demo.zarr").sizes["method"] == 3


def test_reproduce_prints_our_figures_beside_the_papers_and_draws_them(run_cli):
    result = run_cli("reproduce", "c")
    assert result.exit_code == 0
    (sparse,) = (
        line.split() for line in result.stdout.splitlines() if line.startswith("C     map")
    )
    assert sparse[3::2] == ["32", "1,554", "134"]
    assert int(sparse[6]) == cb.load("reproduction/C.zarr").positive_pixels.loc["map"]
    assert "separated, dip to" in result.stdout
    assert Path("reproduction/C.png").read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in run_cli("reproduce", "C").stderr
