import pickle
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from conebin.storage.arrays import checksum
from conebin.storage.store import load_store, save_store, verify_store
from conebin.support.errors import ConebinWarning, InputError
from storage.examples import Trap, edit_json, files_in, images


@pytest.fixture
def store(tmp_path):
    save_store(images(), tmp_path / "images.zarr")
    return tmp_path / "images.zarr"


def described(root, name):
    return root["consolidated_metadata"]["metadata"][name]


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


DAMAGE = {
    "removed": (Path.unlink, "missing"),
    "emptied": (lambda path: path.write_bytes(b""), "corrupt"),
    "cut short": (lambda path: path.write_bytes(path.read_bytes()[:-1]), "corrupt"),
    "one bit": (flip_a_bit, "corrupt"),
    "swapped": (lambda path: path.write_bytes(path.with_name("c.0.0").read_bytes()), "corrupt"),
}


@pytest.mark.parametrize(("damage", "word"), DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_chunk_is_named_and_the_others_still_read(store, damage, word):
    damage(store / "intensity/c.1.0")
    intensity = load_store(store).intensity
    assert intensity[:2].values.sum() == sum(range(8))
    with pytest.raises(InputError, match=rf"images\.zarr: chunk intensity/c\.1\.0 is {word}"):
        intensity.load()


def test_a_chunk_from_another_store_is_noticed(store, tmp_path):
    save_store(images(2), tmp_path / "other.zarr")
    (tmp_path / "other.zarr/scale/c").replace(store / "scale/c")
    with pytest.raises(InputError, match="scale/c is corrupt or belongs elsewhere"):
        load_store(store)


def test_verify_lists_every_problem_at_once(store):
    assert verify_store(store) == []
    (store / "intensity/c.0.0").unlink()
    flip_a_bit(store / "intensity/c.2.0")
    (store / "scale/zarr.json").unlink()
    edit_json(store / "intensity/zarr.json", lambda array: array.update(shape=[9, 9]))
    edit_json(store / "zarr.json", lambda root: root["attributes"].update(line=[511]))
    expected = ["attributes", "intensity/zarr.json", "scale/zarr.json", "c.0.0", "c.2.0"]
    problems = verify_store(store)
    assert len(problems) == len(expected)
    assert all(word in problem for word, problem in zip(expected, problems, strict=True))


def test_edited_attributes_load_with_a_warning(store):
    edit_json(store / "zarr.json", lambda root: root["attributes"].update(note="mine"))
    with pytest.warns(ConebinWarning, match="changed after"):
        assert load_store(store).note == "mine"


def test_a_newer_format_is_refused_by_name(store):
    edit_json(store / "zarr.json", lambda root: root["attributes"].update(format_version=7, kind=0))
    with pytest.raises(InputError, match=r"format version 7.*up to version 1\. Upgrade"):
        load_store(store)


def test_opening_never_runs_a_pickle(store, tmp_path):
    content = pickle.dumps(Trap(tmp_path / "ran"))
    (store / "scale/c").write_bytes(content)

    def plant(root):
        described(root, "scale")["codecs"] = [{"name": "numcodecs.pickle"}]
        root["attributes"]["checksums"]["chunks"]["scale"] = checksum(content)

    edit_json(store / "zarr.json", plant)
    with pytest.raises(InputError, match=r"numcodecs\.pickle"):
        load_store(store)
    assert verify_store(store)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"data_type": "int64"}, "not those written"),
        ({"data_type": "object"}, "data type"),
        ({"shape": [10**12, 4]}, "does not match"),
        ({"chunk_grid": {"configuration": {"chunk_shape": [10**9, 4]}}}, "32 GB.*limit"),
    ],
)
def test_a_changed_layout_is_refused_before_allocating(store, change, cause):
    edit_json(store / "zarr.json", lambda root: described(root, "intensity").update(change))
    with pytest.raises(InputError, match=cause):
        load_store(store)


def test_a_chunk_cannot_unpack_beyond_its_declared_size(store):
    content = (store / "intensity/c.0.0").read_bytes()
    (store / "scale/c").write_bytes(content)
    agree = {"scale": checksum(content)}
    edit_json(store / "zarr.json", lambda r: r["attributes"]["checksums"]["chunks"].update(agree))
    with pytest.raises(InputError, match="scale/c cannot be decoded"):
        load_store(store)


@pytest.mark.filterwarnings("ignore::conebin.support.errors.ConebinWarning")
@given(data=st.data())
def test_no_changed_byte_gives_wrong_values_or_an_unclear_error(tmp_path_factory, data):
    path = tmp_path_factory.mktemp("fuzz") / "images.zarr"
    save_store(images(), path)
    files = files_in(path)
    name = data.draw(st.just("zarr.json") | st.sampled_from(sorted(files)))
    content = bytearray(files[name])
    places = [place for place, byte in enumerate(content) if byte not in b" \n"]
    content[data.draw(st.sampled_from(places))] = data.draw(st.sampled_from(b'019ae"{-\xff'))
    (path / name).write_bytes(content)
    try:
        loaded = load_store(path).load()
    except InputError:
        assert verify_store(path)
    else:
        assert loaded.equals(images())
