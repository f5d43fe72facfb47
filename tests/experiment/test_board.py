"""From the user's hits to words, from words to tracks, and from one configuration to the next."""

import json
import shutil

import numpy as np
import pytest

from support.events import assert_same_tracks
from support.exports import shell
from support.modules import barrel, displaced, module_columns, raw_hits
from tripletfit.api import (
    InputError,
    decode,
    encode,
    export_verilog,
    find,
    fit,
    load_config,
    read_hits,
    write_bank,
    write_settings,
)
from tripletfit.flows.board.coding import traffic_of
from tripletfit.flows.board.exported import Build, load_export
from tripletfit.flows.board.word_files import read_words
from tripletfit.model.arith.words import offsets_of, to_integers
from tripletfit.model.config import config_toml, with_settings
from tripletfit.model.io.csv_writer import write_csv

CONTROLLED = {"hardware.sectors": 4, "hardware.registers": True}


def model_words(folder, hits, config=None):
    build = load_export(folder)[0]
    traffic = traffic_of(build.changed_to(config) if config else build, hits)
    return to_integers(traffic.expected().words), traffic


def written(path, words):
    path.write_text("".join(f"{word:x}\n" for word in words))
    return path


@pytest.mark.parametrize(
    ("block", "command"),
    [("triplet-fit", "fit --method triplet"), ("track-fit", "fit --method merged"), ("finder", "find --method merged")],
)
def test_the_user_s_events_go_through_the_verilog_and_come_back_as_the_fixed_engine_s_file(
    built, cli, tmp_path, block, command
):
    hits, config, folder = tmp_path / "hits.csv", tmp_path / "c.toml", tmp_path / "export"
    columns = raw_hits(built, events=2, tracks=4)
    columns["event_id"] = 70_000 + 3 * columns["event_id"]
    write_csv(hits, {name: np.delete(values, [0, 4, 5]) for name, values in columns.items()})
    config.write_text(config_toml(built))
    method = command.split()[1:] * (block != "triplet-fit")
    assert cli("verilog", block, "-c", config, *method, "--hits", hits, "-o", folder).status == 0
    status, output = shell("make", cwd=folder)
    assert (status, "PASS" in output) == (0, True), output
    (tmp_path / "captured.hex").write_bytes((folder / "vectors/out.hex").read_bytes())
    sent = (folder / "vectors/in.hex").read_bytes()
    shutil.rmtree(folder / "vectors")

    assert cli("encode", hits, "--export", folder, "-o", tmp_path / "in.hex").status == 0
    assert (tmp_path / "in.hex").read_bytes() == sent
    decoded = cli(
        "decode", tmp_path / "captured.hex", "--export", folder, "--hits", hits, "--compare", "-o", tmp_path / "a.csv"
    )
    assert (decoded.status, "equal the model" in decoded.out) == (0, True), decoded
    assert cli(*command.split(), hits, "-c", config, "--engine", "fixed", "-o", tmp_path / "b.csv").status == 0
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()
    assert (tmp_path / "a.csv").read_text().count(",ok") >= 6


def test_without_hits_the_tags_name_the_events(export, built, tmp_path):
    hits = raw_hits(built)
    hits["event_id"] = 9 + 2 * hits["event_id"]
    expected = find(hits, built, method="merged", engine="fixed")
    del expected["hit_ids"]
    assert_same_tracks(
        decode(written(tmp_path / "w", model_words(export("finder"), hits)[0]), export("finder")), expected
    )
    fits = decode(written(tmp_path / "w", model_words(export("triplet-fit"), hits)[0]), export("triplet-fit"))
    for name, values in fit(hits, built, method="triplet", engine="fixed").items():
        assert name in ("track_id", "layer") or np.array_equal(fits[name], values, equal_nan=True), name


def test_the_words_of_several_blocks_can_follow_each_other(export, built, tmp_path):
    hits = raw_hits(built)
    words, traffic = model_words(export("finder"), hits)
    shift = offsets_of(traffic.item)["sector"]
    path = written(tmp_path / "w", sorted(words, key=lambda word: -(word >> shift & 2)))
    tracks = decode(path, export("finder"), hits=hits, compare=True)
    assert tracks.summary["difference"] is None
    assert_same_tracks(tracks, find(hits, built, method="merged", engine="fixed"))
    assert encode(hits, export("finder"), tmp_path / "in.hex", sectors=[2, 3])["frames"] == 6


def test_the_front_end_s_words_are_a_hit_file_and_count_an_unknown_module(export, built, tmp_path):
    hits = raw_hits(built)
    hits["module_id"][0] = 999
    table = decode(written(tmp_path / "w", model_words(export("front-end"), hits)[0]), export("front-end"))
    assert table.summary["counts"]["unknown"] == 1
    assert len(set(table["x"])) == len(hits["u"]) - 1


def test_the_first_difference_is_named_by_line_event_and_field(export, built, cli, tmp_path):
    hits = raw_hits(built)
    write_csv(tmp_path / "hits.csv", hits)
    words, traffic = model_words(export("finder"), hits)
    at = offsets_of(traffic.item)
    row = next(row for row, word in enumerate(words) if word >> at["tag"] == 1)
    words[row] ^= 1 << at["z0"]
    arguments = "--export", export("finder"), "--hits", tmp_path / "hits.csv", "--compare", "-o", tmp_path / "t.csv"
    outcome = cli("decode", written(tmp_path / "w", words), *arguments, "--json")
    difference = json.loads(outcome.out)["difference"]
    assert (outcome.status, difference["line"], difference["event_id"], difference["field"]) == (1, row + 1, 1, "z0")
    assert abs(difference["got"] - difference["model"]) == 1
    assert "in event 1, sector" in cli("decode", tmp_path / "w", *arguments).out


def test_words_that_are_not_whole_events_of_this_export_are_refused_with_the_line(export, built, tmp_path):
    hits, folder = raw_hits(built), export("finder")
    words, traffic = model_words(folder, hits)
    at = offsets_of(traffic.item)
    ends = [row for row, word in enumerate(words) if word >> at["last"]]
    track = max(set(range(len(words))) - set(ends))
    for damaged, message in [
        (words[: track + 1], f"line {track + 1}: is cut off in mid-event"),
        (words[: ends[-2] + 1], f"line {ends[-4] + 1}: is cut off in mid-event: this event lacks its sector 3"),
        (words[: ends[-5] + 1], "the words are of 2 events, and the hits have 3"),
        (words[ends[3] + 1 :], "the tag is 1, and that of event 0 is 0"),
        (words[:track] + words[track + 1 :], "counts other tracks than came before it"),
        ([*words[:4], words[4] | 2 << at["last"], *words[5:]], "line 5: .* from another export"),
        (model_words(export("triplet-fit"), hits)[0], "line 1: .* from another export"),
        (model_words(folder, raw_hits(built, seed=2))[0], r"line \d+: in event 0 the field hits"),
        ([], "has no words"),
    ]:
        with pytest.raises(InputError, match=message):
            decode(written(tmp_path / "w", damaged), folder, hits=hits)
    (tmp_path / "w").write_text("// captured\n\n00_ff\nxxxx\n")
    with pytest.raises(InputError, match="line 4: 'xxxx' is not one word in hex"):
        decode(tmp_path / "w", folder)


def test_a_finder_is_exported_on_a_bank(tmp_path):
    config = barrel(settings={"hardware.patterns": 64, "hardware.roads": 256, "bank.sectors": 16})
    write_bank(config, tmp_path / "bank", max_patterns=64, tracks=2000)
    hits = raw_hits(barrel(tmp_path / "m.csv"), events=3, tracks=8)
    hits = read_hits(hits, barrel(tmp_path / "m.csv"))
    export_verilog(config, "finder", tmp_path / "export", method="merged", hits=hits, bank=tmp_path / "bank")
    expected = find(hits, config, method="merged", engine="fixed", bank=tmp_path / "bank")
    shutil.rmtree(tmp_path / "bank")
    assert "PASS" in shell("make", cwd=tmp_path / "export")[1]
    tracks = decode(tmp_path / "export/vectors/out.hex", tmp_path / "export", hits=hits, compare=True)
    assert (len(tracks["pt"]) > 0, tracks.summary["difference"]) == (True, None)
    assert_same_tracks(tracks, expected)


def test_settings_keep_what_was_derived_for_the_build(export, built, tmp_path):
    """The new file says nothing of `[registers]` or `[formats]`, which by themselves would follow its cuts."""
    changes = {"tracks.pt_min_gev": 2.0, "beam.y_mm": -0.5, "finder.track_chi2_max": 9.5}
    new = barrel(tmp_path / "moved.csv", displaced(module_columns(), 0.15), CONTROLLED | changes)
    assert new.registers != built.registers
    summary = write_settings(new, export("finder"), tmp_path / "run")
    (tmp_path / "moved.csv").unlink()
    model = load_config(tmp_path / "run/config.toml")
    assert (model.registers, model.tracks, model.detector) == (built.registers, new.tracks, new.detector)

    registers = json.loads((export("finder") / "manifest.json").read_text())["details"]["registers"]
    header, *rows = (tmp_path / "run/writes.csv").read_text().split()
    writes = dict(map(int, row.split(",")) for row in rows)
    assert (header, list(writes)[-1], summary["writes"]) == ("address,value", registers["apply"]["address"], len(rows))
    for name, value in {"track_chi2_max": 9.5, "curvature_max": 0.0002998, "beam_y": -0.5}.items():
        word, each = writes[registers[name]["address"]], registers[name]
        assert (word - each["signed"] * 2 ** each["bits"]) * each["scale"] == pytest.approx(value, rel=1e-3)

    hits = raw_hits(new, displaced(module_columns(), 0.15))
    path = written(tmp_path / "w", model_words(export("finder"), hits, new)[0])
    tracks = decode(path, export("finder"), hits=hits, config=new)
    assert_same_tracks(tracks, find(hits, model, method="merged", engine="fixed"))


@pytest.mark.parametrize(
    ("block", "key", "value"),
    [
        ("finder", "hardware.hits", 64),
        ("finder", "finder.cut_sigmas", 2.0),
        ("finder", "tracks.pt_min_gev", 0.5),
        ("finder", "beam.x_mm", 1.5),
        ("finder", "registers.z0_max_mm", 30.0),
        ("finder", "hardware.registers", False),
        ("front-end", "hardware.sectors", 2),
        ("front-end", "formats.bits", 19),
        ("triplet-fit", "detector.layers.1.x_over_x0", 0.01),
    ],
)
def test_a_change_that_needs_a_rebuild_is_refused_by_its_key(export, built, tmp_path, block, key, value):
    new = barrel(tmp_path / "modules.csv", settings=CONTROLLED | {key: value})
    with pytest.raises(InputError, match=f"^{block} needs a rebuild: .*{key}"):
        write_settings(new, export(block), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_block_minds_only_its_own_keys(export, built, tmp_path):
    other = with_settings(built, {"hardware.links": 64, "finder.cut_sigmas": 2.0, "source.noise_fraction": 1.0})
    for block in ("front-end", "triplet-fit"):
        assert write_settings(other, export(block), tmp_path / block)["writes"] >= 4
    fewer = barrel(tmp_path / "fewer.csv", {name: values[1:] for name, values in module_columns().items()}, CONTROLLED)
    assert write_settings(fewer, export("finder"), tmp_path / "finder")["table_words"] > 100
    with pytest.raises(InputError, match=r"needs a rebuild: detector\.modules"):
        write_settings(fewer, export("front-end"), tmp_path / "front-end")


def test_without_registers_only_tables_change(tmp_path):
    config = barrel(tmp_path / "a.csv", settings={"hardware.sectors": 4})
    export_verilog(config, "front-end", tmp_path / "export")
    aligned = barrel(tmp_path / "b.csv", displaced(module_columns(), 0.5), {"hardware.sectors": 4})
    summary = write_settings(aligned, tmp_path / "export", tmp_path / "run")
    assert (summary["writes"], summary["table_words"]) == (0, 1 + len(module_columns()["cx"]))
    assert not summary["new_sector_lists"]
    with pytest.raises(InputError, match=r"needs a rebuild: beam\.x_mm.* hardware\.registers"):
        write_settings(with_settings(config, {"beam.x_mm": 0.1}), tmp_path / "export", tmp_path / "run")


@pytest.mark.parametrize("keys", [{"finder.max_holes": 1}, {"finder.min_hits": 3, "hardware.hits": 4}])
def test_tracks_with_holes_and_truncated_events_are_decoded(tmp_path, keys):
    config = barrel(tmp_path / "modules.csv", settings=keys | {"hardware.sectors": 2})
    hits = {name: np.delete(values, [1, 7, 30]) for name, values in raw_hits(config, tracks=8).items()}
    expected, build = find(hits, config, engine="fixed"), Build("finder", config, "global")
    path = written(tmp_path / "w", to_integers(traffic_of(build, hits).expected().words))
    for given in (hits, None):
        traffic = traffic_of(build, given)
        assert_same_tracks(traffic.table(traffic.in_order(read_words(path, traffic.item))), expected)
        expected.pop("hit_ids", None)
    assert expected["holes" if "finder.max_holes" in keys else "truncated"].any()
