import hashlib
import json

import numpy as np
import pytest

from tripletfit.luts.folder import config_values, load_folder, values_hash, write_folder
from tripletfit.luts.memory import Field, Memory
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import load_config

CONFIG = load_config("lhc5")
FIELDS = [Field("low", 9, True, 0.5, "mm", "the window's start in φ"), Field("mask", 80)]
PAIRS = Memory("pairs", FIELDS, {"low": [-3, 200], "mask": [2**79, 1]}, "the bin")
THIRD = Memory("third", [Field("word", 3)], {"word": np.arange(8)})


def values(config=CONFIG):
    return config_values(config, "detector", "tracks.pt_min_gev")


def contents(folder):
    return {str(file.relative_to(folder)): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.fixture
def folder(tmp_path):
    write_folder(tmp_path / "my tables", "luts", CONFIG, values(), [PAIRS, THIRD], details={"bins": np.array([4, 2])})
    return tmp_path / "my tables"


def test_a_moved_folder_loads(folder):
    loaded = load_folder(folder.rename(folder.with_name("moved")), "luts", values())
    assert loaded.memories == {"pairs": PAIRS, "third": THIRD}
    assert (loaded.details, loaded.hash) == ({"bins": [4, 2]}, values_hash(values()))
    assert type(CONFIG).model_validate(loaded.config) == CONFIG
    with pytest.raises(InputError, match="has no memory fourth"):
        loaded.memory("fourth")


def test_the_manifest_has_each_files_checksum_and_layout(tmp_path):
    name = "vectors/in.hex"
    write_folder(tmp_path, "verilog", CONFIG, {}, [PAIRS], files={name: "00\n"}, layouts={name: FIELDS})
    files = contents(tmp_path)
    manifest = json.loads(files.pop("manifest.json"))
    assert set(files) == {"pairs.mem", "pairs.coe", "pairs.mif", "pairs.npz", name}
    assert {name: entry["sha256"] for name, entry in manifest["files"].items()} == {
        name: hashlib.sha256(content).hexdigest() for name, content in files.items()
    }
    for fields in (manifest["memories"]["pairs"]["fields"], manifest["files"][name]["fields"]):
        assert [(field["lsb"], field["bits"], field["signed"], field["scale"]) for field in fields] == [
            (0, 9, True, 0.5),
            (9, 80, False, 1),
        ]


def test_the_same_input_gives_the_same_bytes(folder, tmp_path):
    write_folder(tmp_path / "again", "luts", CONFIG, values(), [PAIRS, THIRD], details={"bins": (4, 2)})
    assert contents(tmp_path / "again") == contents(folder)


def test_other_keys_do_not_invalidate_a_folder(folder):
    assert load_folder(folder, "luts", values(load_config("lhc5", {"formats.bits": 14}))).memories


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        (
            values(load_config("lhc5", {"detector.layers.2.radius_mm": 191})),
            "2.radius_mm is 190.0 there and 191.0 here",
        ),
        (values() | {"bins": 3}, "bins is absent there and 3 here"),
        (config_values(CONFIG, "detector"), "tracks.pt_min_gev is 0.3 there and absent here"),
    ],
)
def test_other_values_are_refused_by_key(folder, wanted, message):
    assert values_hash(wanted) != values_hash(values())
    with pytest.raises(InputError, match=f"my tables: made for another configuration: .*{message}"):
        load_folder(folder, "luts", wanted)


@pytest.mark.parametrize("name", ["pairs.mem", "pairs.coe", "third.mif", "third.npz", "manifest.json"])
@pytest.mark.parametrize("harm", ["flip", "cut", "delete"])
def test_damage_is_refused_by_name(folder, name, harm):
    content = bytearray((folder / name).read_bytes())
    content[-8] ^= 1
    (folder / name).write_bytes(content if harm == "flip" else content[:9])
    if harm == "delete":
        (folder / name).unlink()
    with pytest.raises(InputError, match=name):
        load_folder(folder, "luts", values())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 2', "version 2 is newer"),
        ('"scale": 0.5', '"scale": 0.25', "damaged or edited"),
        ('"format": "tripletfit"', '"name": "an app"', "not a manifest of tripletfit"),
    ],
)
def test_a_changed_manifest_is_refused(folder, old, new, message):
    file = folder / "manifest.json"
    file.write_bytes(file.read_bytes().replace(old.encode(), new.encode()))
    with pytest.raises(InputError, match=message):
        load_folder(folder, "luts", values())


def test_windows_line_ends_are_no_damage(folder):
    for name in ("pairs.mem", "manifest.json"):
        (folder / name).write_bytes((folder / name).read_bytes().replace(b"\n", b"\r\n"))
    assert load_folder(folder, "luts", values()).memory("pairs") == PAIRS


def test_another_kind_is_neither_loaded_nor_overwritten(folder):
    before = contents(folder)
    with pytest.raises(InputError, match="by `tripletfit luts`, not `tripletfit bank`"):
        load_folder(folder, "bank")
    with pytest.raises(InputError, match="choose another folder"):
        write_folder(folder, "bank", CONFIG, {}, [THIRD])
    assert contents(folder) == before


def test_writing_again_removes_only_its_own_stale_files(folder):
    (folder / "notes.txt").write_text("mine")
    (folder / "third.mem").write_text("edited")
    write_folder(folder, "luts", CONFIG, values(), [PAIRS], formats=["npz"])
    assert set(contents(folder)) == {"manifest.json", "pairs.npz", "notes.txt", "third.mem"}


def test_a_failed_write_changes_nothing(folder, tmp_path):
    before = contents(folder)
    for target in (folder, tmp_path / "new"):
        with pytest.raises(ValueError, match="not a new name"):
            write_folder(target, "luts", CONFIG, {}, [THIRD, THIRD])
    assert contents(folder) == before
    assert not (tmp_path / "new").exists()
