import pytest

from conebin import InputError
from conebin.grids.binning import load_binning

OWN = "# Größe\n[Image]\npixels = [9, 5]\nField = 20\n\n[data]\nbins = [3, 3, 8]\n"


def test_the_paper_has_2209_pixels_and_14112_bins():
    paper = load_binning("Paper")
    assert (paper.grid.pixels, paper.space.bins, paper.events) == (2209, 14112, 28_817_844)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    path = tmp_path / "own.toml"
    path.write_bytes(OWN.replace("\n", line_end).encode(encoding))
    own = load_binning(path)
    assert (own.grid.shape, own.grid.size, own.space.shape) == ((9, 5), (20, 20), (3, 3, 8))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[image]\npixles = 9", "Did you mean 'pixels'"),
        ("[images]", "Did you mean 'image'"),
        ("image = 3", "must be a section"),
        ("[data]\nbins = [3, 3]", "list of 3 whole numbers"),
        ("[image]\npixels = 2.5", "whole numbers"),
        ("[data]\nbins = [9000, 9000, 9000]", "at most 50,000,000"),
        ("[image\n", "line 1"),
    ],
)
def test_a_faulty_file_is_named_with_its_cause(tmp_path, text, cause):
    path = tmp_path / "own.toml"
    path.write_text(text)
    with pytest.raises(InputError, match=f"own.toml: .*{cause}"):
        load_binning(path)


def test_a_dictionary_gives_the_same_binning_as_its_file(tmp_path):
    (tmp_path / "bins.toml").write_text("[image]\npixels = 9\n[data]\nbins = [5, 7, 9]")
    settings = {"image": {"pixels": 9}, "data": {"bins": (5, 7, 9)}}
    assert load_binning(settings) == load_binning(tmp_path / "bins.toml")
