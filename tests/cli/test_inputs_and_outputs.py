"""No output takes the place of an input, and the names of outputs need not be those of plain files."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tripletfit.model.config import config_toml, load_config

COMMAND = Path(sys.executable).with_name("tripletfit")
FIT = "fit hits.csv -c mapped.toml"
SCORE = "score found.csv --hits hits.csv --truth truth.csv --particles particles.csv -c mu3e -o out"


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def folder(cli, tmp_path, monkeypatch):
    (folder := tmp_path / "run").mkdir()
    monkeypatch.chdir(folder)
    cli("simulate", "-c", "mu3e", "--tracks", 5, "-o", ".")
    cli("find", "hits.csv", "-c", "mu3e", "-o", "found.csv")
    text = config_toml(load_config("mu3e"))
    Path("plain.toml").write_text(text)
    Path("mapped.toml").write_text(text.replace("[detector]\n", '[detector]\nfield_map = "map.csv"\n'))
    Path("map.csv").write_text("r,z,bz\n" + "".join(f"{r},{z},1\n" for r in (0, 999) for z in (-999, 999)))
    Path("out").mkdir()
    return folder


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize(
    ("command", "output", "source"),
    [
        (f"{FIT} -o new.csv", "new.csv", "map.csv"),
        (f"{FIT} -o new.csv", "new.csv", "mapped.toml"),
        (f"{FIT} -o new.csv", "new.csv", "hits.csv"),
        ("find hits.csv -c mu3e --plot new.png -o new.csv", "new.png", "hits.csv"),
        ("simulate -c mapped.toml --tracks 2 -o out", "out/truth.csv", "map.csv"),
        (SCORE, "out/score.csv", "truth.csv"),
        (SCORE, "out/score.png", "particles.csv"),
        ("bank -c plain.toml --tracks 2000 --coverage 0.1 -o out", "out/manifest.json", "plain.toml"),
        ("study optimize -c plain.toml -o out", "out/config.toml", "plain.toml"),
    ],
)
@pytest.mark.usefixtures("blank_plots")
def test_an_output_that_is_an_input_is_refused(cli, folder, link, command, output, source):
    link(folder / source, output)
    before = contents(folder)
    cli(*command.split()).assert_refused(output, "is an input", source)
    assert contents(folder) == before


def test_the_files_of_a_table_folder_are_inputs(cli, folder):
    assert cli("luts", "-c", "mu3e", "-o", "out").status == 0
    before = contents(folder)
    for name in ("manifest.json", "pair_1_to_2.mem"):
        cli("find", "hits.csv", "-c", "mu3e", "--luts", "out", "-o", f"out/{name}").assert_refused("is an input")
    assert contents(folder) == before


@pytest.mark.parametrize("mode", ["a", "w"])
@pytest.mark.parametrize("name", ["/dev/fd/{}", "/proc/self/fd/{}", "link"])
def test_a_descriptor_is_written_where_it_stands(cli, folder, name, mode):
    cli(*FIT.split(), "-o", "tracks.csv")
    with Path("log").open(mode, buffering=1) as log:
        Path("link").symlink_to(f"/dev/fd/{log.fileno()}")
        log.write("before\n")
        assert cli("fit", "missing.csv", "-c", "mu3e", "-o", name.format(log.fileno())).status == 2
        assert cli(*FIT.split(), "-o", name.format(log.fileno())).status == 0
        log.write("after\n")
    assert Path("log").read_text() == f"before\n{Path('tracks.csv').read_text()}after\n"


def test_standard_output_appends_to_a_log(folder):
    Path("log").write_text("earlier\n")
    with Path("log").open("a") as log:
        subprocess.run([COMMAND, *FIT.split(), "-o", "/dev/stdout"], stdout=log, check=True)
    lines = Path("log").read_text().splitlines()
    assert (lines[0], len(lines)) == ("earlier", 8)
    assert lines[-1].startswith("/dev/stdout: 5 rows")


@pytest.mark.parametrize("command", ["study resolution --tracks 100 --p 0.03 -o {0}/out -c", "config", "config --json"])
def test_file_names_in_latin_1(folder, command):
    (latin := Path(os.fsdecode(b"caf\xe9"))).mkdir()
    for name in ("mapped.toml", "map.csv"):
        shutil.copy(name, latin)
    arguments = [COMMAND, *command.format(latin).split(), latin / "mapped.toml"]
    done = subprocess.run(arguments, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "utf-8:strict"})
    assert done.returncode == 0, done.stderr
    assert b"caf" in done.stdout
