import pytest

import conebin as cb
from conebin.support.settings_file import read_settings


def test_a_code_page_goes_unremarked_when_it_touches_only_comments(tmp_path):
    (tmp_path / "a.toml").write_text('name = "lab"  # "µ", in °', encoding="cp1252")
    assert read_settings(tmp_path / "a.toml") == {"name": "lab"}


def test_a_name_in_a_code_page_is_read_with_a_warning(tmp_path):
    (tmp_path / "a.toml").write_text('name = "caméra"', encoding="cp1252")
    with pytest.warns(cb.ConebinWarning, match="UTF-8"):
        assert read_settings(tmp_path / "a.toml") == {"name": "caméra"}
