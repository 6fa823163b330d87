import pytest
from validation.responses import MAX_MISS, Study, compare

from conebin.grids.binning import Binning
from conebin.grids.data_space import DataSpace
from conebin.grids.sky import ImageGrid

SMALL = Study(
    Binning(ImageGrid((9, 9), (14, 14)), DataSpace(), events=4_000_000),
    sources=((2.2, -1.1),),
    source_events=10_000,
    flood_events=150_000,
    runs_across=2,
    run_events=20_000,
    column_events=100_000,
)


@pytest.mark.sweep
def test_every_method_places_an_independent_source_and_finds_its_fluence():
    table = compare(SMALL)
    assert len(table) == 4
    assert (table["largest miss (deg)"] < MAX_MISS).all(), table
    assert table["most fluence / truth"].between(0.93, 1.07).all(), table
    assert table["area / monte-carlo"].between(0.95, 1.05).all(), table
