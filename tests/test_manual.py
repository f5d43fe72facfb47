"""The manual's commands and code run, and its links and names are right."""

import ast
import inspect
import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from support.commands import assert_parses
from tripletfit import api

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def follow(page, folder):
    """Run the page's commands in `folder`, and return what they print. Those that take minutes are only parsed."""
    path, printed = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", ""
    for line in "".join(code_blocks(page, "sh")).splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if "minute" not in line.partition("#")[2] and line != ". .venv/bin/activate":
            done = subprocess.run(
                line, shell=True, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
            )
            assert done.returncode == 0, f"{line}\n{done.stdout}{done.stderr}"
            printed += done.stdout
        elif program == "make":
            subprocess.run(["make", "--dry-run", *arguments], cwd=ROOT, check=True, capture_output=True)
        elif program != ".":
            assert program == "tripletfit"
            assert_parses(arguments)
    return printed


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


def test_the_python_example(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    exec(*code_blocks(ROOT / "docs/python.md", "python"), {})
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []


def test_the_extras_that_the_manual_names_exist():
    named = {extra for page in PAGES for extra in re.findall(r"pip install '\.\[(\w+)\]'", page.read_text())}
    assert named <= tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"].keys()
