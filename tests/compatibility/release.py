"""Command lines, and what release 274f54f gave for them. Run as a script on that release, this records it."""

import contextlib
import io
import math
import shutil
import signal
import tarfile
from importlib.metadata import entry_points
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

HERE = Path(__file__).resolve().parent
BLOCKS = ["triplet-fit", "track-fit", "linker", "pattern-bank", "finder"]
FLOAT_METHODS = ["triplet", "scattering", "cubic", "merged", "global", "gbl", "helix", "auto"]
FIXED_METHODS = ["triplet", "merged", "global"]
LINKS = ["intersection", "extrapolation", "combined"]

# The folder `old` holds what the release wrote. Each command's key is the name of its output.
_FULL, _HITS = "-c old/full.toml", "old/events/hits.csv"
_LOSSY = "old/lossy-events/hits.csv -c old/signals.toml"
_SCORED = f"old/find-luts.csv --hits {_HITS} --truth old/events/truth.csv --particles old/events/particles.csv"
COMMANDS = {
    "events": f"simulate {_FULL} --events 8 --tracks 4 --p 0.3:2 --theta-deg 60:120 --noise 0.1 --seed 1",
    "lossy-events": "simulate --config old/signals.toml --events 8 --tracks 3 --p 0.3:2 --theta-deg 70:110 "
    "--efficiency 0.9",
    "luts": "luts -c old/narrow.toml",
    "bank": f"bank {_FULL} --coverage 0.99 --max-patterns 100 --tracks 20000 --seed 1 --jobs 1",
    **{f"fit-{method}.csv": f"fit {_HITS} {_FULL} --method {method} --engine float" for method in FLOAT_METHODS},
    **{f"fit-{method}-fixed.csv": f"fit {_HITS} {_FULL} --method {method} --engine fixed" for method in FIXED_METHODS},
    "fit-lossy.csv": f"fit {_LOSSY}",
    "fit-lossy-fixed.csv": f"fit {_LOSSY} --engine fixed",
    **{f"find-{link}.csv": f"find {_HITS} {_FULL} --link {link} --jobs 1" for link in LINKS},
    "find-merged.csv": f"find {_HITS} {_FULL} --method merged --set finder.track_chi2_max=25",
    "find-luts.csv": f"find {_HITS} {_FULL} --luts old/luts --plot event.png --plot-event 2",
    "find-luts-fixed.csv": f"find {_HITS} {_FULL} --luts old/luts --engine fixed",
    "find-bank.csv": f"find {_HITS} {_FULL} --bank old/bank",
    "find-bank-fixed.csv": f"find {_HITS} {_FULL} --bank old/bank --engine fixed",
    "find-recurl.csv": f"find {_HITS} {_FULL} --recurl 2",
    "find-lossy.csv": f"find {_LOSSY}",
    "score": f"score {_SCORED} {_FULL}",
    **{block: f"verilog {block} -c old/narrow.toml" for block in BLOCKS if block != "track-fit"},
    "track-fit": "verilog track-fit -c old/narrow.toml --method merged --prefix mine",
    "synth": "synth linker -c old/narrow.toml --set hardware.triplets=2 --no-route",
    "resolution": f"study resolution {_FULL} --p 1 --theta-deg 80 --tracks 100 --seed 1 --jobs 1",
    "widths": "study widths -c old/narrow.toml --method triplet --signal bits --bits 10:10 --max-error 9 --p 0.5 "
    "--theta-deg 60:120 --tracks 100 --seed 1 --jobs 1",
    "bank-study": f"study bank {_FULL} --strips 16x2 --dont-care-bits 2 --coverage 0.9 --event-tracks 3 --tracks 5000 "
    "--seed 1 --jobs 1",
}
PRESETS = ["mu3e", "lhc5", "trackml"]
# Numbers in the release's track files that test_corrections.py shows to be wrong.
WRONG = {"theta": [2.059111644800865, 1.966696343396317], "sigma_kappa": [0.00016238310816883743]}


def is_wrong(column, text):
    return bool(text) and any(math.isclose(float(text), value, rel_tol=1e-9) for value in WRONG.get(column, ()))


def tripletfit(line):
    """Run the installed command in this process. Returns its exit status, standard output and standard error."""
    (script,) = entry_points(group="console_scripts", name="tripletfit")
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)}
    out, err = io.StringIO(), io.StringIO()
    try:
        with mock.patch("sys.argv", ["tripletfit", *line.split()]):  # noqa: SIM117
            with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
                status = script.load()()
    except SystemExit as ending:
        status = ending.code
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    return status or 0, out.getvalue(), err.getvalue()


def printed(line):
    status, out, err = tripletfit(line)
    assert status == 0, err
    return out


def unpack(folder):
    """Make `folder/old`."""
    with tarfile.open(HERE / "release.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    for config in HERE.glob("*.toml"):
        shutil.copy(config, folder / "old")


def _record_configurations():
    layer = "half_length_mm=120,x_over_x0=0.005,sigma_t_mm=0.1,sigma_z_mm=0.2"
    layers = [f"{{radius_mm={radius},{layer}}}" for radius in (30, 55, 80, 110)]
    Path("tiny.toml").write_text(f"""
        detector = {{field_t=1.0, layers=[{",".join(layers)}]}}
        tracks = {{pt_min_gev=0.15}}
        hardware = {{hits=16, pairs=128, triplets=32, links=32, tracks=16, phi_cells=4, z_cells=1, patterns=16}}
        bank = {{phi_strips=16, z_strips=2}}
    """)
    layers.insert(2, "{radius_mm=65,half_length_mm=150,x_over_x0=0.01,active=false}")
    widths = {
        "hit_xy hit_z chord_azimuth chord_length arc_length half_bend polar_angle circle_kappa": 17,
        "kappa sigma_kappa theta track_sum track_perigee reciprocal segment_length arc_stretch": 16,
        "kink_phi kink_theta residual slope_phi slope_theta chord_scale chi2": 19,
        "span_azimuth bend_gain polar_gain hit_azimuth": 11,
        "chord_guard polar_guard angle_guard polar_angle_guard length_guard": 2,
        "weight": 7,
    }
    settings = {
        "full": [],
        "narrow": ["formats.bits=10", "formats.mantissa_bits=8", "formats.weight_bits=4", "hardware.stage_depth=32"],
        "signals": [
            f"detector.layers=[{','.join(layers)}]",
            *["detector.layers.*.energy_loss_gev=0.0005", "detector.layers.0.sigma_r_mm=0.05", "finder.max_holes=1"],
            *(f"formats.signals.{name}={bits}" for names, bits in widths.items() for name in names.split()),
        ],
    }
    for name, changes in settings.items():
        (HERE / f"{name}.toml").write_text(printed(" --set ".join(["config tiny.toml", *changes])))
        shutil.copy(HERE / f"{name}.toml", "old")


def _record():
    old = Path("old")
    old.mkdir()
    _record_configurations()
    for preset in PRESETS:
        (old / f"{preset}.json").write_text(printed(f"config {preset} --json"))
    for name, line in COMMANDS.items():
        (old / f"{name}.json").write_text(printed(f"{line} -o {name} --json"))
        Path(name).rename(old / name)

    def member(info):
        path = Path(info.name)
        if path.suffix == ".toml" and path.parent == old:
            return None
        if path.suffix in (".png", ".html", ".v", ".hex", ".log") and path.parent != old / "luts":
            info.size = 0
        return info.replace(mtime=0, uid=0, gid=0, uname="", gname="", deep=False)

    with tarfile.open(HERE / "release.tar.xz", "w:xz") as archive:
        archive.add(old, filter=member)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        _record()
