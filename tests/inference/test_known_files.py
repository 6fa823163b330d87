import json

import numpy as np
import pytest
from validation import real_files
from validation.observations import misses

import conebin as cb
from conebin.imaging.prepare import prepare
from conebin.imaging.settings import Settings
from conebin.inference.infer import infer

NAMES = ("AMEGO, 316 keV", "COSI Crab, pointed", "Burst in", "Orbital", "ComPair", "GATE")
CASES = [next(case for case in real_files.CASES if case.name.startswith(name)) for name in NAMES]


@pytest.mark.parametrize("case", CASES, ids=NAMES)
def test_a_real_file_lists_its_sources_and_no_others(test_data, run_cli, case):
    result = run_cli(*case.arguments(test_data), "--method", "back-projection", "--json")
    summary = json.loads(result.stdout)
    assert len(summary["sources"]) == len(case.truths)
    if case.truths:
        assert case.misses(summary["sources"], summary["frame"]).min(axis=0).max() < case.goal
        apart = case.misses(summary["sources"], summary["frame"]).min(axis=1)
        assert (apart < [2.5 * each["position_error"] for each in summary["sources"]]).all()


def test_two_points_from_a_separate_simulation_come_back(test_data, reference_response):
    events = cb.read_events(test_data / "reference/two_points.csv.gz")
    with pytest.warns(cb.ConebinWarning, match="idealisation"):
        found = infer(prepare(events, Settings(response=reference_response)))
    assert found.sizes["source"] == 2
    assert np.diag(misses(found, [(8, -5), (-14, 12)])).max() < 0.4
    assert found.source_fluence.values == pytest.approx([42_725, 21_362], rel=0.025)
