"""The `front-end` block and its model."""

import numpy as np
import pytest

from support.modules import barrel, displaced, module_columns, raw_hits
from tripletfit.api import InputError, component, load_config, read_hits, verify
from tripletfit.model.arith.words import pack, unpack
from tripletfit.model.finding.batches import EventList
from tripletfit.model.finding.event_words import EventWords
from tripletfit.model.finding.front_end import FrontEndWords, front_end_outputs, judged, sector_modules
from tripletfit.model.finding.raw_frames import raw_frames
from tripletfit.model.fixed.hit_word import hit_layout
from tripletfit.model.fixed.placement import placed, quantise_raw
from tripletfit.sim.benches.front_end import hits_on_modules

SECTORS = {"hardware.sectors": 5, "hardware.registers": True}


@pytest.fixture
def table(tmp_path):
    return tmp_path / "modules.csv"


@pytest.mark.parametrize("settings", [{"formats.bits": 12}, SECTORS])
def test_the_block_equals_its_twin(table, settings):
    config = barrel(table, settings=settings)
    verdicts = verify(config, ["front-end"], simulators=["icarus"], hits=read_hits(raw_hits(config), config))
    assert [verdict.problems for verdict in verdicts] == [()] * (1 + config.hardware.registers)
    assert verdicts[0].words > 1000


@pytest.mark.parametrize("preset", ["trackml-pixels", "trackml-full"])
def test_rounding_is_small_beside_the_hit_errors(shared_data, preset):
    config = load_config(preset, {"detector.modules": shared_data / "trackml/modules.csv.gz"})
    hits, modules = hits_on_modules(config, 20_000, np.random.default_rng(1)), config.detector.placed_modules
    hits = hits[quantise_raw(config, hits)["module"] < len(modules)]
    rounded, address = placed(hits, config), modules.addresses(hits.columns())
    errors = modules.local(address, np.array([rounded.x, rounded.y, rounded.z])) - [hits.u, hits.v]
    assert len(hits) > 19_000
    assert np.sqrt(np.mean((errors / modules.sigma[:, address]) ** 2, axis=1)).max() < 0.05


@pytest.mark.parametrize("hits", [10, 500], ids=["room", "overflow"])
def test_it_hands_on_the_words_that_the_finder_s_model_deals(table, hits):
    config = barrel(table, settings=SECTORS | {"beam.x_mm": 0.7})
    raw = hits_on_modules(config, 10 * hits, np.random.default_rng(2))
    (batch,) = EventList(placed(raw, config), config.detector).batches()
    layout = FrontEndWords.of(config).hit
    ours, theirs = (
        unpack(layout, words)
        for words in (front_end_outputs(config, raw_frames(raw, config)), EventWords(batch, config, "global").inputs())
    )
    for name in layout:
        rows = ours["last"] == 0 if name in hit_layout(config) else slice(None)
        assert np.array_equal(ours[name][rows], theirs[name][rows]), name


def test_the_lists_of_modules_hold_for_any_beam_and_alignment_and_are_short(tmp_path):
    lists = sector_modules(barrel(tmp_path / "built.csv", settings=SECTORS))
    moved = SECTORS | {"beam.x_mm": -0.7, "beam.y_mm": 0.7}
    config = barrel(tmp_path / "moved.csv", displaced(module_columns(), 0.9), moved)
    raw = quantise_raw(config, hits_on_modules(config, 50_000, np.random.default_rng(3)))
    for sector, (listed, exact) in enumerate(zip(lists, sector_modules(config, exact=True), strict=True)):
        needed = raw["module"][judged(config, raw | {"sector": np.full(50_000, sector)})["passes"] > 0]
        assert exact[needed].all()
        assert listed[exact].all()
        assert listed.sum() < 1.2 * len(set(needed))


def test_each_dropped_hit_is_counted_once(table):
    columns = module_columns()
    columns["cz"][3] += 1
    config = barrel(table, columns | {"masked": (columns["module_id"] == 1).astype(int)}, SECTORS)
    words, count = FrontEndWords.of(config), len(columns["cx"])
    top, at_the_end = words.raw["module"].hi, int(np.flatnonzero(columns["module_id"] == 3)[0])
    module = np.array([count, top, 1, at_the_end, count - 50, 2, 0])
    fields = {"module": module, "u": 0 * module, "v": words.raw["v"].hi * (module == at_the_end), "last": module == 0}
    outputs = front_end_outputs(config, pack(words.raw, fields | {"sector": 0 * module, "tag": 0 * module}))
    trailer = unpack(words.trailer, outputs[-1:])
    assert len(outputs) == 2
    assert [int(trailer[name][0]) for name in words.drops] == [2, 1, 1, 1]


def test_it_needs_modules():
    with pytest.raises(InputError, match=r"detector\.modules"):
        component(barrel(), "front-end")
