import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
ORDER = ["model", "luts", "hdl", "sim", "api", "cli"]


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


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        *((folder, [f"tripletfit.{later}" for later in ORDER[index + 1 :]]) for index, folder in enumerate(ORDER[:-1])),
        ("model", ["amaranth", "cocotb"]),
        ("model/reference", ["tripletfit.model.fixed", "tripletfit.model.simulation"]),
        ("model/fixed", ["tripletfit.model.reference", "tripletfit.model.simulation"]),
        ("model/simulation", ["tripletfit.model.reference", "tripletfit.model.fixed"]),
    ],
)
def test_imports_go_one_way(folder, forbidden):
    assert (ROOT / folder).is_dir()
    assert [entry for entry in imports(folder) if entry[0].startswith(tuple(forbidden))] == []
