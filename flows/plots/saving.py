"""Writing a figure to a file that the user names."""

from pathlib import Path

from matplotlib.figure import Figure

from tripletfit.model.base.errors import InputError
from tripletfit.model.io.atomic import atomic_file

_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")


def check_picture_name(path: Path) -> str:
    """The format that `path` asks for. A command calls this before its work, so that a bad name costs no time."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in _FORMATS:
        raise InputError(f"{path}: a picture's name must end in .png, .pdf, .svg or .jpg")
    if path.is_dir():
        raise InputError(f"{path}: is a folder; give the name of a file")
    return kind


def save_figure(figure: Figure, path: Path) -> None:
    kind = check_picture_name(path)
    with atomic_file(path) as scratch:
        figure.savefig(scratch, format=kind, dpi=130)
