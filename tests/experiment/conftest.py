from functools import cache

import pytest

from support.modules import barrel
from tripletfit.api import export_verilog

CONTROLLED = {"hardware.sectors": 4, "hardware.registers": True}


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """The configuration of the small barrel with modules, sectors and registers."""
    return barrel(tmp_path_factory.mktemp("built") / "modules.csv", settings=CONTROLLED)


@pytest.fixture(scope="session")
def export(tmp_path_factory, built):
    """The folder of one of its blocks."""

    @cache
    def folder(block):
        path = tmp_path_factory.mktemp("my exports") / "export"
        export_verilog(built, block, path, method="merged" if block in ("track-fit", "finder") else None)
        return path

    return folder
