import numpy as np
import pytest
from validation import real_files
from validation.observations import misses

import conebin as cb
from conebin.imaging.prepare import prepare
from conebin.imaging.settings import Settings
from conebin.inference.infer import infer

# The reference camera's file is long, and is imaged with that camera's own response below.
CASES = [
    case
    for case in real_files.CASES
    if (case.goal or not case.truths) and not case.pattern.startswith("reference")
]
QUICK = ("AMEGO, 316 keV", "COSI Crab, pointed", "Burst in", "Orbital", "ComPair", "GATE")


@pytest.mark.sweep(quick=[n for n, case in enumerate(CASES) if case.name.startswith(QUICK)])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_a_real_file_peaks_at_its_sources_and_lists_no_others(test_data, run_json, case):
    summary = run_json(*case.arguments(test_data), "--method", "mle")
    assert summary["methods"]["mle"]["converged"]
    assert len(summary["sources"]) == len(case.truths)
    if case.truths:
        assert case.peak_miss(summary) < case.goal
        misses = case.misses(summary["sources"], summary["frame"])
        assert misses.min(axis=0).max() < case.goal
        errors = [each["position_error"] for each in summary["sources"]]
        assert (misses.min(axis=1) < 2.5 * np.array(errors)).all()


def test_two_points_from_a_separate_simulation_come_back(test_data, reference_response):
    events = cb.read_events(test_data / "reference/two_points.csv.gz")
    with pytest.warns(cb.ConebinWarning, match="idealisation"):
        found = infer(prepare(events, Settings(response=reference_response)))
    assert found.sizes["source"] == 2
    assert np.diag(misses(found, [(8, -5), (-14, 12)])).max() < 0.4
    assert found.source_fluence.values == pytest.approx([42_725, 21_362], rel=0.025)
