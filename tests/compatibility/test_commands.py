"""The command line, its files and its exports, against what release 274f54f gave. Never edit this; see README.md."""

import csv
import json
import math
import re
import shutil
import tomllib
from pathlib import Path

import pytest
from compatibility.release import BLOCKS, COMMANDS, HERE, PRESETS, is_wrong, printed, tripletfit

PARAMETERS = ["kappa", "phi", "theta", "d0", "z0"]
# Two of the exceptions that README.md explains.
_ROUNDING_SIGMAS = 0.04
_DROPPED_FROM_LHC5 = {"chord_guard", "polar_guard", "angle_guard", "length_guard"}
# The keys inside these, and the names of function ROMs and saved points, follow the inner workings.
_OPEN_KEYS = {"cells", "derived"}
_INNER_FILES = re.compile(r"(fit|track)_\w+\.(mem|coe|mif|npz)|(?!vectors/).*/.*|\..*")


def keys_of(summary, path=""):
    for key, value in summary.items():
        yield path + key
        if isinstance(value, dict) and key not in _OPEN_KEYS:
            yield from keys_of(value, f"{path}{key}.")


def assert_holds(new, old, path=""):
    """`new` has every value of `old`, and may have more keys."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, f"{path}.{key}"
            assert_holds(new[key], value, f"{path}.{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), path
        for index, value in enumerate(old):
            assert_holds(new[index], value, f"{path}.{index}")
    else:
        assert new == old, path


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def assert_same_columns(new, old):
    new_columns, old_columns = (list(rows_of(path)[0]) for path in (new, old))
    assert new_columns[: len(old_columns)] == old_columns


def assert_same_tracks(new, old):
    def by_identity(path):
        rows = rows_of(path)
        names = ["event_id", "hit_ids"] if "hit_ids" in rows_of(old)[0] else ["event_id", "track_id", "layer"]
        return {tuple(row.get(name) for name in names if name in rows_of(old)[0]): row for row in rows}

    # The fixed engine gives no errors but κ's, so the others are those of the same track in floating point.
    exact = by_identity(old.with_name(old.name.replace("-fixed", "")))
    now, then = by_identity(new), by_identity(old)
    assert len(then) >= 20
    assert now.keys() >= then.keys()
    assert len(now) <= 1.1 * len(then)
    is_fixed = "-fixed" in old.name
    sigmas = 0.15 if is_fixed else 0.05
    for identity, track in then.items():
        for name, text in track.items():
            if is_wrong(name, text):
                continue
            if name in ("status", "ndf", "charge", "holes", "missed_layer"):
                assert now[identity][name] == text, (identity, name)
            elif text and name in PARAMETERS:
                apart = float(now[identity][name]) - float(text)
                apart = math.remainder(apart, math.tau) if name == "phi" else apart
                assert abs(apart) <= sigmas * float(exact[identity][f"sigma_{name}"]), (identity, name)
            elif text and name == "chi2":
                assert float(now[identity][name]) == pytest.approx(float(text), rel=0.05, abs=sigmas), identity
            elif text and name.startswith(("sigma_", "p")):
                share = 0.03
                if is_fixed and name.startswith("p"):
                    share = max(share, _ROUNDING_SIGMAS * abs(float(track["sigma_kappa"]) / float(track["kappa"])))
                assert float(now[identity][name]) == pytest.approx(float(text), rel=share), (identity, name)


def verilog_ports(text, top):
    """Each port's direction and width."""
    text = re.sub(r"//.*|\(\*(?!\))[\s\S]*?\*\)|/\*[\s\S]*?\*/", "", text)
    module = re.search(rf"\bmodule\s+{top}\b[\s\S]*?\bendmodule\b", text)[0]
    found = re.findall(r"\b(in|out)put\s+(?:(?:wire|reg|logic)\b)?\s*(?:\[\s*(\d+)\s*:\s*0\s*\])?\s*(\w+)", module)
    return {name: (direction, int(top_bit or 0) + 1) for direction, top_bit, name in found}


def package_of(path):
    """Its constants with their values, and its types with their fields, functions, component and own name."""
    text = " ".join(re.sub(r"(//|--).*", "", path.read_text()).split())
    constants = re.findall(r"localparam [^=;]*?(\w+) ?= ?([^;]+);|constant (\w+) ?:[^;]*?:= ?([^;]+);", text)
    values = {"".join(match[::2]): "".join(match[1::2]).strip() for match in constants}
    names = set(re.findall(r"\b(?:package|function|component) (?!body)(\w+)", text))
    for body, name in re.findall(r"typedef struct packed ?\{(.*?)\} ?(\w+)", text):
        names |= {f"{name}.{field}" for field in re.findall(r"(\w+) ?;", body) if field != "padding"}
    for name, body in re.findall(r"type (\w+) is record(.*?)end record", text):
        names |= {f"{name}.{field}" for field in re.findall(r"(\w+) ?:", body)}
    return {name: value if value in ("true", "false") else float(value) for name, value in values.items()}, names


def assert_same_export(new, old):
    now, then = (json.loads((folder / "manifest.json").read_text())["details"] for folder in (new, old))
    top, ports = then["top"], {"clk": ("in", 1), "rst": ("in", 1)}
    assert (now["top"], now["block"], now["method"]) == (top, then["block"], then["method"])
    for name, port in then["ports"].items():
        assert_holds(now["ports"][name], {key: port[key] for key in ("direction", "tdata_bits", "tlast", "vectors")})
        for kind in ("fields", "trailer_fields"):
            fields = {field["name"]: field for field in now["ports"][name][kind]}
            for field in port[kind]:
                layout = {key: field[key] for key in ("lsb", "bits", "signed", "scale", "unit")}
                assert_holds(fields, {field["name"]: layout}, name)
        way, back = ("in", "out") if port["direction"] == "in" else ("out", "in")
        ports |= {f"{name}_tdata": (way, port["tdata_bits"]), f"{name}_tready": (back, 1)}
        ports |= {f"{name}_tvalid": (way, 1), f"{name}_tlast": (way, 1)}
    declared = verilog_ports((new / f"{top}.v").read_text(), top)
    assert_holds(declared, ports)
    # A user's instance would leave a new input floating.
    assert {name for name, (direction, _) in declared.items() if direction == "in"} <= ports.keys()
    for package in (f"{top}_pkg.sv", f"{top}_pkg.vhd"):
        (constants, names), (old_constants, old_names) = package_of(new / package), package_of(old / package)
        assert {f"{top}_pkg"} < old_names <= names
        assert_holds(constants, old_constants | {"LATENCY": constants["LATENCY"]})


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_gives_what_it_gave(old, name):
    new, then = Path(name), old / name
    if (then / "manifest.json").exists():  # writing to a folder again reads its manifest
        new.mkdir()
        shutil.copy(then / "manifest.json", new)
    summary = json.loads(printed(f"{COMMANDS[name]} -o {name} --json"))
    old_summary = json.loads((old / f"{name}.json").read_text())
    assert set(keys_of(summary)) >= set(keys_of(old_summary))
    if then.is_file():
        assert_same_columns(new, then)
        assert_same_tracks(new, then)
    for file in (path.relative_to(then) for path in then.rglob("*") if path.is_file()):
        if not _INNER_FILES.fullmatch(str(file)):
            assert (new / file).stat().st_size, file
            if file.suffix == ".csv":
                assert_same_columns(new / file, then / file)
            if file.suffix == ".json":
                assert json.loads((new / file).read_text()).keys() >= json.loads((then / file).read_text()).keys()
    if name in BLOCKS:
        assert_same_export(new, then)
    if name == "score":
        assert_holds(summary, old_summary)
    if "--plot" in COMMANDS[name]:
        assert Path("event.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["full", "narrow", "signals"])
def test_a_printed_configuration_keeps_every_key_and_value(old, name):
    stored = tomllib.loads((HERE / f"{name}.toml").read_text())
    assert_holds(json.loads(printed(f"config old/{name}.toml --json")), stored)
    Path("again.toml").write_text(printed(f"config old/{name}.toml"))
    assert_holds(json.loads(printed("config again.toml --json")), stored)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_keeps_its_detector_and_its_formats(old, preset):
    now, then = json.loads(printed(f"config {preset} --json")), json.loads((old / f"{preset}.json").read_text())
    for name in _DROPPED_FROM_LHC5 if preset == "lhc5" else ():
        del then["formats"]["signals"][name]
    assert set(keys_of(now)) >= set(keys_of(then))
    assert_holds(now, {section: then[section] for section in ("detector", "tracks", "source", "formats")})


@pytest.mark.parametrize(
    "line",
    [
        *(f"fit hits.csv --engine {engine} --output tracks.csv.gz" for engine in ("icarus", "verilator")),
        *(f"find hits.csv --engine {engine} --jobs 0 -o tracks.csv" for engine in ("icarus", "verilator")),
        "bank --hits hits.csv -o bank",
        f"sim {' '.join(BLOCKS)} --simulator icarus --hits hits.csv --waves --long --seed 2 --jobs 1",
        "sim --simulator verilator",
        "verilog finder --method global -o export",
        *(f"synth {block} -o synth" for block in BLOCKS),
        "synth finder --method merged --target xilinx-usp -o synth",
        "synth linker --target ecp5-85f --check --seed 2 -o synth",
        "study resolution --p 1:10 -o study",
        "study widths --method global --signal polar_angle --bits 12:20 --finder 5 --p 1,2 --hits hits.csv -o study",
        "study optimize --method merged --max-error 0.1 --p 1,2 --theta-deg 60:70 --tracks 100 -o study",
        "study optimize --method triplet --hits hits.csv --seed 1 --jobs 1 -o study",
        "study bank --strips 16x2 --strips 32x4 --dont-care-bits 0 --dont-care-bits 2 --hits hits.csv -o study",
    ],
)
def test_a_long_command_gets_as_far_as_its_configuration(old, line):
    shutil.copy(old / "events" / "hits.csv", "hits.csv")
    status, out, err = tripletfit(f"{line} -c absent.toml --set formats.bits=18 --json")
    assert (status, out) == (2, "")
    assert "absent.toml" in err


@pytest.mark.parametrize(
    "command", ["find", "bank", "study resolution", "study widths", "study optimize", "study bank"]
)
def test_a_parallel_command_takes_a_scheduler(command):
    assert "--scheduler" in printed(f"{command} --help")


def test_the_rest_of_the_command_line():
    assert re.search(r"\d+\.\d+", printed("--version"))
    assert printed("-h") == printed("--help")
    assert all(flag in printed("tools --help") for flag in ("--path", "--json"))
