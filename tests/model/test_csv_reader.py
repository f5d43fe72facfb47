import csv
import gzip
import io
import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tripletfit.model.base.errors import InputError
from tripletfit.model.event_data.truth_files import read_particles, read_tracks, read_truth
from tripletfit.model.io import csv_reader
from tripletfit.model.io.columns import Column
from tripletfit.model.io.csv_reader import read_columns

WANTED = {"hit_id": Column(int, required=True), "x": Column(float, required=True), "layer": Column(int, maximum=4)}
PLAIN = "hit_id,x\n9007199254740993,-1.5\n2,2.25\n"
VALUES = {"hit_id": [9007199254740993, 2], "x": [-1.5, 2.25]}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Read some content, in blocks of about `block` characters, and give its columns as lists."""
    path = tmp_path_factory.mktemp("csv") / "my hits.csv"

    def columns(content, wanted=WANTED, block=1 << 20):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(csv_reader, "_BLOCK_CHARACTERS", block)
            table = wanted(path) if callable(wanted) else read_columns(path, wanted)
        return {name: values.tolist() for name, values in table.items()}

    return columns


FORMS = {
    "no last line end": PLAIN.rstrip(),
    "windows": PLAIN.replace("\n", "\r\n") + "\x1a",
    "old mac": PLAIN.replace("\n", "\r"),
    "byte order mark": PLAIN.encode("utf-8-sig"),
    "utf-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "gzip under any name": gzip.compress(PLAIN.encode()),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "aligned": "# hit_id     x\n 9007199254740993  -1.5\n  2\t2.25 \n",
    "titles": ("Run 7, Zürich: x and hit_id\n\n" + PLAIN).encode("latin-1"),
    "empty rows and comments": PLAIN.replace("\n2", '\n\n,\n# a, b, 5" c\n2') + ",,,\n",
    "comments in capitals": PLAIN.replace("\n2", "\n#DATA\n#CALIBRATION run\n2"),
    "an indented header": "  ## hit_id x q/p\n9007199254740993 -1.5 0\n2 2.25 0\n",
    "a title that names the columns": "The hit_id and x in mm\n" + PLAIN,
    "savetxt with commas in the header": "# hit_id,x\n9007199254740993 -1.5\n2 2.25\n",
    "savetxt with commas in the rows": PLAIN.replace("hit_id,x", "# hit_id x"),
    "fenced": f"```csv\n{PLAIN}```\n",
    "typed names": PLAIN.replace("hit_id,x", ' "Hit ID" , X '),
    "quoted and padded": 'hit_id,x\n"9007199254740993", "-1.5"\n 2 ,2.25\u00a0\n',
    "other notations": "hit_id,x\n+9007199254740993.0,\u22121.5\n2.000e+00,+225E-2\n",
    "other columns": ',note,x,hit_id\n0,"a,\n""b""",-1.5,9007199254740993\n1,5" pipe,2.25,2\n',
}


@pytest.mark.parametrize("block", [1, 1 << 20])
@pytest.mark.parametrize("form", FORMS)
def test_forms_that_people_and_programs_write(read, form, block):
    assert read(FORMS[form], block=block) == VALUES


@given(
    rows=st.lists(
        st.tuples(
            st.integers(-(2**63), 2**63 - 1),
            st.floats(allow_nan=False, allow_infinity=False),
            st.text('a1 ,;\t|"\né', max_size=6),
        ),
        max_size=12,
    ),
    order=st.permutations(range(3)),
    delimiter=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
    ending=st.sampled_from(["\n", "\r\n"]),
    block=st.integers(1, 200),
)
def test_what_the_csv_module_writes_is_read_exactly(read, rows, order, delimiter, quoting, ending, block):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=ending)
    writer.writerows([row[index] for index in order] for row in [("hit_id", "x", "note"), *rows])
    assert read(text.getvalue(), block=block) == {"hit_id": [row[0] for row in rows], "x": [row[1] for row in rows]}


@given(
    st.lists(st.sampled_from(["1,2,a", "", "# remark", '1,2,"two\nlines"', '1,2,5"']), max_size=12),
    st.sampled_from(["1,oops,a", "1,,a", ",,a", "1.5,2,a", "1,2", "1,2,a,b", "1,inf,a"]),
    st.integers(1, 80),
)
def test_a_fault_is_named_by_its_line(read, good, bad, block):
    before = "\n".join(["hit_id,x,note", *good]) + "\n"
    with pytest.raises(InputError, match=f"my hits.csv, line {before.count(chr(10)) + 1}: "):
        read(before + bad + "\n3,4,a\n5,bad too,a\n", block=block)


@given(st.text('01.,;-e"# \n\t\x00x', max_size=40) | st.binary(max_size=40), st.sampled_from(",; "), st.integers(1, 50))
def test_any_body_gives_even_columns_or_one_error(read, body, delimiter, block):
    try:
        table = read(f"hit_id{delimiter}x\n".encode() + (body.encode() if isinstance(body, str) else body), block=block)
    except InputError as error:
        assert "my hits.csv" in str(error)
        assert "\n" not in str(error)
    else:
        assert len(table["hit_id"]) == len(table["x"])
        assert all(map(math.isfinite, table["x"]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        (b"PK\3\4\0\0 a spreadsheet", "is not text"),
        ("hit_id,y\n1,2\n", "missing column x; line 1 has 'hit_id, y'"),
        ("hit_id,x,X\n1,2,3\n", "line 1: the column x appears twice"),
        ("hit_id,x\n1,nan\n", "line 2: x is 'nan', not a finite number"),
        ("x,hit_id\n#N/A,1\n", "line 2: x is '#N/A'"),
        ("hit_id,x\n4.50367E+15,1\n", "line 2: hit_id is '4.50367E\\+15', not a whole number"),
        (f"hit_id,x\n{2**64},1\n", "at most 64 bits"),
        ("hit_id,x\n0xFFFFFFFFFFFFFFFF,1\n-1,1\n", "cannot share a column"),
        (f"hit_id,x\n-1,1\n{2**63},1\n", "cannot share a column"),
        ("hit_id,x,layer\n1,2,5\n", "line 2: layer is 5, but must be .* 4"),
        ("hit_id;x\n1;1,234\n", "may mark decimals or thousands"),
        ('hit_id,x\n1,"1,234"\n', "line 2: x is '1,234'"),
        ("hit_id,x\n,cm\n1,2\n", "line 2: hit_id is ''"),
        ('hit_id,x,note\n1,2,a\n3,4,"b\n5,6,c\n', "line 3: a quote is never closed"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-12], "cannot read"),
        ("hit_id,x\n1," + "1" * (3 << 20), "a line is longer than"),
    ],
    ids=lambda value: ascii(value[:30]),
)
@pytest.mark.parametrize("block", [1, 1 << 20])
def test_refusals(read, content, message, block):
    with pytest.raises(InputError, match=message):
        read(content, block=block)


def test_a_missing_file_and_a_folder(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match=f"cannot read {path}"):
            read_columns(path, WANTED)


def test_too_many_rows(read, monkeypatch):
    monkeypatch.setattr("tripletfit.model.io.columns.MAX_ROWS", 2)
    assert read(PLAIN) == VALUES
    with pytest.raises(InputError, match="more than 2 rows"):
        read(PLAIN + "3,1\n")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_far_too_long_is_refused_from_its_first_rows(read, monkeypatch, pack):
    monkeypatch.setattr("tripletfit.model.io.columns.MAX_ROWS", 20_000)
    rows = [f"{row},{math.sin(row):.9f}\n" for row in range(200_000)]
    assert len(read(pack("".join(["hit_id,x\n", *rows[:20_000]]).encode()), block=1 << 17)["x"]) == 20_000
    rows[15_000] = "a fault,never reached\n"
    with pytest.raises(InputError, match="more than 20,000 rows"):
        read(pack("".join(["hit_id,x\n", *rows]).encode()), block=1 << 17)


@given(
    st.lists(st.tuples(st.lists(st.integers(0, 2**64 - 1), min_size=1, max_size=8), st.none() | st.floats(0, 1e9))),
    st.sampled_from([" ", "  "]),
    st.integers(1, 300),
)
def test_track_files(read, tracks, gap, block):
    lines = [f"{'' if pt is None else pt},a|b,{gap.join(map(str, ids))}\n" for ids, pt in tracks]
    table = read("".join(["pt,status,hit_ids\n", *lines]), read_tracks, block)
    assert table["hit_ids"] == [hit for ids, _ in tracks for hit in ids]
    assert table["hit_count"] == [len(ids) for ids, _ in tracks]
    assert [None if math.isnan(pt) else pt for pt in table["pt"]] == [pt for _, pt in tracks]


@pytest.mark.parametrize("row", ["1,", "1,3 x", "1,3.5 4", "-1,3", "inf,3", "soft,3"])
def test_bad_tracks(read, row):
    with pytest.raises(InputError, match="line 3: "):
        read(f"pt,hit_ids\nNA,1 2\n{row}\n", read_tracks)


def test_trackml_agrees_with_the_csv_module(shared_data):
    for name, reader in {"truth": read_truth, "particles": read_particles}.items():
        path = shared_data / "trackml" / f"event000021000-{name}.csv.gz"
        rows = list(csv.DictReader(gzip.decompress(path.read_bytes()).decode().splitlines()))
        for column, values in reader(path).items():
            kind = int if column.endswith("_id") else float
            assert values.tolist() == [kind(row[column]) for row in rows]


def test_memory_follows_the_columns_and_not_the_text(tmp_path, monkeypatch):
    rows = 200_000
    (tmp_path / "long.csv").write_text("hit_id,x,note\n" + f"7,0.5,{'a' * 80}\n" * rows)
    monkeypatch.setattr(csv_reader, "_BLOCK_CHARACTERS", 1 << 16)
    tracemalloc.start()
    try:
        table = read_columns(tmp_path / "long.csv", WANTED)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert np.array_equal(table["x"], np.full(rows, 0.5))
    assert peak < 1.4 * 16 * rows
