import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
ORDER = ["model", "luts", "hdl", "sim", "flows", "api", "cli"]
MODEL_ORDER = [
    "base",
    "io",
    "native",
    "arith",
    "geometry",
    "config",
    "event_data",
    "simulation",
    "reference",
    "fixed",
    "finding",
    "scoring",
]


def imports(folder):
    """Every module that some file of the folder imports, with that file."""
    found = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                found |= {(alias.name, path.name) for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                found |= {(f"{node.module}.{alias.name}", path.name) for alias in node.names}
    return found


def later_ones(order, parent=""):
    """Each folder, with the packages that stand after it."""
    package = "tripletfit." + parent.replace("/", ".")
    return [(parent + folder, [package + later for later in order[index + 1 :]]) for index, folder in enumerate(order)]


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        *later_ones(ORDER)[:-1],
        *later_ones(MODEL_ORDER, "model/")[:-1],
        ("model", ["amaranth", "cocotb"]),
        # The simulator and the two fits check each other, so they share no formula.
        ("model/reference", ["tripletfit.model.simulation", "tripletfit.model.arith"]),
        (
            "model/fixed",
            ["tripletfit.model.simulation", "tripletfit.model.reference", "tripletfit.model.geometry.helix"],
        ),
        ("model/simulation", ["tripletfit.model.arith", "tripletfit.model.geometry.helix"]),
    ],
)
def test_imports_go_one_way(folder, forbidden):
    assert (ROOT / folder).is_dir()
    assert [entry for entry in imports(folder) if entry[0].startswith(tuple(forbidden))] == []


def test_every_module_of_the_model_lies_in_a_folder_of_the_order():
    folders = {path.relative_to(ROOT / "model").parts[0] for path in (ROOT / "model").rglob("*.py")}
    assert folders == {"__init__.py", *MODEL_ORDER}
