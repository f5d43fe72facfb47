"""The manual's commands and code run, and its links and names are right."""

import ast
import inspect
import os
import re
import shlex
import subprocess
import sys
import tomllib
from importlib import import_module
from importlib.util import find_spec
from itertools import takewhile
from operator import attrgetter
from pathlib import Path

import pytest

from support.commands import assert_parses
from support.effort import EFFORT
from tripletfit import api
from tripletfit.cli.main import tripletfit
from tripletfit.flows.board.coding import traffic_of
from tripletfit.flows.board.exported import Build
from tripletfit.hdl.design import design_of
from tripletfit.model.config.signals import SIGNALS
from tripletfit.sim.simulators.player import Player

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "examples/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def name_of(page):
    return str(page.relative_to(ROOT))


def code_blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def commands(page):
    return "".join(code_blocks(page, "sh")).replace("\\\n", " ").splitlines()


def follow(page, folder):
    """Run the page's commands in `folder`, but for those that take minutes, and return what they print."""
    path, printed = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", ""
    for line in commands(page):
        if "minute" not in line.partition("#")[2] and line != ". .venv/bin/activate":
            done = subprocess.run(
                line, shell=True, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
            )
            assert done.returncode == 0, f"{line}\n{done.stdout}{done.stderr}"
            assert "warning" not in done.stderr, f"{line}\n{done.stderr}"
            printed += done.stdout
    return printed


def all_commands(command=tripletfit):
    yield command
    for each in getattr(command, "commands", {}).values():
        yield from all_commands(each)


OPTIONS = {name for command in all_commands() for parameter in command.params for name in parameter.opts}
QUOTED = {
    name for page in PAGES for span in re.findall(r"`(.+?)`", prose(page)) for name in re.findall(r"[\w-]+", span)
}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_command_parses(page):
    for line in commands(page):
        subprocess.run(["sh", "-n", "-c", line], check=True)
        match list(takewhile(lambda word: word not in (">", "|"), shlex.split(line, comments=True))):
            case ["tripletfit", *arguments]:
                assert_parses(arguments)
            case ["make", *arguments] if "-C" not in arguments:
                subprocess.run(["make", "--dry-run", *arguments], cwd=ROOT, check=True, capture_output=True)
            case ["python", "-m", module, *_]:
                assert find_spec(f"{module}.__main__"), line
    assert not re.search(r"^ {4}(tripletfit|make|python) ", prose(page), re.MULTILINE), "put commands in ```sh"


def test_the_manual_names_every_option_and_no_other():
    in_commands = {word for page in PAGES for line in commands(page) for word in line.split()}
    short_or_usual = {"--config", "--output"}
    assert {name for name in OPTIONS if name.startswith("--")} - QUOTED - in_commands - short_or_usual == set()
    assert {name for name in QUOTED if name.startswith("--")} - OPTIONS == {"--help"}


def test_the_manual_names_every_key_signal_and_status():
    schema = api.Config.model_json_schema()["$defs"].values()
    keys = {key for section in schema for key in section.get("properties", ())}
    assert len(keys) > 60
    assert (keys | SIGNALS.keys() | {status.text for status in api.Status}) - QUOTED == set()


def test_the_functions_beside_the_paper_s_formulas_exist():
    table = prose(ROOT / "docs/method.md").partition("| in the paper |")[2].partition("\n\n")[0]
    for name in re.findall(r"`(\w+)\.([\w.]+)`", table):
        assert attrgetter(name[1])(import_module(f"tripletfit.model.reference.{name[0]}"))
    assert table


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "my work").mkdir()
    return tmp_path / "my work"


def test_the_readme(folder):
    follow(ROOT / "README.md", folder)
    assert {path.name for path in (folder / "build").iterdir()} >= {"fitted.csv", "found.csv", "luts"}


def test_the_tutorial(folder):
    page = ROOT / "docs/tutorial.md"
    (folder / "barrel.toml").write_text(*code_blocks(page, "toml"))
    printed = follow(page, folder)
    assert float(re.search(r"^efficiency +(\S+)", printed, re.MULTILINE)[1]) > 98
    assert re.search(r"^triplet-fit +icarus .* pass$", printed, re.MULTILINE)
    assert "PASS" in printed
    named = re.findall(r"`((?:verilog|tables|widths)/[\w.]+)`", prose(page))
    assert named
    assert [name for name in named if not (folder / name).is_file()] == []


def test_the_guide_to_fitting_and_finding(folder):
    follow(ROOT / "docs/tracks.md", folder)
    text = prose(ROOT / "docs/tracks.md")
    for name in ("score/score.csv", "score/residuals.csv", "lost.csv"):
        header = (folder / name).read_text().partition("\n")[0]
        assert f"`{header.removesuffix(',tracks')}`" in text


def test_the_guide_to_an_experiment(folder):
    page = ROOT / "docs/experiment.md"
    if EFFORT == 1:  # the same commands, on a block that is quicker to build
        (page := folder / page.name).write_text(
            (ROOT / "docs" / page.name).read_text().replace(" finder -c", " triplet-fit -c")
        )
    printed = follow(page, folder)
    assert "PASS" in printed
    assert "words equal the model's" in printed
    assert (folder / "run2/writes.csv").is_file()


def test_the_design_that_embeds_a_block():
    names, config = {}, api.load_config("mu3e")
    exec(*code_blocks(ROOT / "docs/experiment.md", "python"), names)
    hits = api.simulate(config, tracks=100).hits
    inputs = traffic_of(Build("triplet-fit", config), hits).inputs()
    good = Player(design_of(names["trigger"], "trigger"), "icarus").play(inputs).words[:, 0] & 1
    assert good.tolist() == (api.fit(hits, config, method="triplet", engine="fixed")["chi2"] < 4).tolist()
    assert 0 < good.mean() < 1


def test_the_python_example(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    exec(code_blocks(ROOT / "docs/python.md", "python")[0], {})
    error_sigma, efficiency = map(float, capsys.readouterr().out.split())
    assert error_sigma < 0.05 < 0.95 < efficiency


def test_the_listed_names_are_the_public_ones_and_have_their_arguments():
    listed = re.findall(r"^\| `(\w+)(?:\((.*?)\))?` \|", prose(ROOT / "docs/python.md"), re.MULTILINE)
    assert sorted(name for name, _ in listed) == api.__all__
    for name, arguments in listed:
        if not inspect.isclass(member := getattr(api, name)):
            parameters = inspect.signature(member).parameters.values()
            real = [parameter.name + "=" * (parameter.kind == parameter.KEYWORD_ONLY) for parameter in parameters]
            assert arguments.split(", ") == real, name


def test_type_checkers_see_the_public_names():
    imports = (node for node in ast.walk(ast.parse(inspect.getsource(api))) if isinstance(node, ast.alias))
    assert sorted(node.asname for node in imports if node.asname) == api.__all__


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"({name_of(page)})" not in PAGES[0].read_text()] == []


def test_the_extras_that_the_manual_names_exist():
    named = {extra for page in PAGES for extra in re.findall(r"pip install '\.\[(\w+)\]'", page.read_text())}
    assert named <= tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"].keys()
