import pytest

from support.exports import SMALL
from support.modules import barrel
from tripletfit.flows.export.folder import export_verilog
from tripletfit.hdl.blocks import make_block
from tripletfit.hdl.design import design_of
from tripletfit.hdl.finder.block import Finder
from tripletfit.hdl.fingerprint import Cacheable, fingerprint
from tripletfit.hdl.linker import Linker
from tripletfit.hdl.track_fit.block import TrackFit
from tripletfit.luts.memory import Memory
from tripletfit.luts.sources import candidate_source
from tripletfit.luts.window_tables import load_memories
from tripletfit.model.base.names import BLOCKS
from tripletfit.model.config import load_config


@pytest.fixture
def conversions(monkeypatch, tmp_path):
    """The names of the blocks that are converted, into an empty cache. Each conversion gives another text."""
    names = []

    def convert(block, name):
        names.append(name)
        return f"module {name}(clk);\n  // {len(names)}\nendmodule\n"

    monkeypatch.setenv("TRIPLETFIT_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr("tripletfit.hdl.design.verilog_of", convert)
    return names


@pytest.mark.parametrize("name", BLOCKS)
def test_every_block_is_known_again(name, tmp_path):
    first, second = (make_block(name, barrel(tmp_path / "modules.csv")).component for _ in range(2))
    assert isinstance(first, Cacheable)
    assert fingerprint(first) == fingerprint(second)


def test_the_configuration_the_method_and_each_table_word_count():
    config, wider = load_config("mu3e"), load_config("mu3e", {"hardware.tag_bits": 9})
    first, *others = tables = load_memories(config)
    values = {field.name: first[field.name].copy() for field in first.fields}
    values[first.fields[0].name][-1] ^= 1
    changed = [Memory(first.name, first.fields, values, first.address), *others]
    blocks = [TrackFit(config, "merged"), TrackFit(config, "global"), TrackFit(wider, "merged")]
    blocks += [Finder(config, "merged", candidate_source(config, each)) for each in (tables, changed)]
    assert len({fingerprint(block) for block in blocks}) == len(blocks)


def test_functions_differ_by_their_place_and_by_what_they_capture():
    def adding(number):
        return lambda word: word + number

    functions = [adding(1), adding(2), lambda word: word + 1, lambda word: word + 2]
    assert len(set(map(fingerprint, functions))) == len(functions)
    assert fingerprint(adding(1)) == fingerprint(adding(1))


def test_verilog_is_made_again_only_for_another_block_or_other_code_or_after_damage(conversions, monkeypatch, tmp_path):
    def made(capacity=4, name="linker"):
        before = len(conversions)
        design = design_of(Linker(4, 2, 2, capacity), name)
        assert design.verilog.startswith(f"module {name}")
        return len(conversions) > before

    assert [made(), made(), made(5), made(name="other"), made()] == [True, False, True, True, False]
    for file in (tmp_path / "cache").glob("verilog/*/*.gz"):
        file.write_bytes(b"")
    assert [made(), made()] == [True, False]
    monkeypatch.setattr("tripletfit.model.io.cache.code_version", lambda _: "other code")
    assert made()


def test_a_second_export_builds_nothing(conversions, monkeypatch, tmp_path):
    config = load_config("mu3e", SMALL)
    details = export_verilog(config, "linker", tmp_path / "first")
    assert export_verilog(config, "linker", tmp_path / "other", prefix="other")["top"] == "other_linker"
    assert conversions == ["linker"]
    monkeypatch.setattr("tripletfit.flows.export.contents.make_block", None)
    assert export_verilog(config, "linker", tmp_path / "second") == details
    assert (tmp_path / "second/manifest.json").read_bytes() == (tmp_path / "first/manifest.json").read_bytes()
