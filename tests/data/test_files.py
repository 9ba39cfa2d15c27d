import csv
import io
import random

import numpy as np
import pandas as pd
import pytest

from mmrjax.data.readers import csv_records, limits
from mmrjax.data.reading import read_trial
from mmrjax.errors import InputError

CLEAN = "arm,y,note\nContrôle,1,a\nContrôle,0,b\nTraité,1,c\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "trial.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_trial(path, **{"arm": "arm", "outcome": "y", **options})

    return read


def outcomes(trial):
    return {arm: x.tolist() for arm, x in zip(trial.arms, trial.groups[0].outcomes)}


@pytest.mark.parametrize(
    ("content", "note"),
    [
        *(
            (CLEAN.encode(name), "")
            for name in ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
        ),
        (CLEAN.encode("cp1252"), "--encoding"),
        *((CLEAN.replace("\n", end), "") for end in ["\r\n", "\r", "\r\r\n", "\n\n,,\n \n", ",\n"]),
        *((CLEAN.replace(",", delimiter), "") for delimiter in [";", "\t", "|", " , "]),
        ("sep=:\n" + CLEAN.replace(",", ":"), ""),
        (CLEAN.encode().replace("ô".encode(), b"\xf4", 1), "--encoding"),
        (CLEAN.replace("Traité,1", "Ｔraité,１"), ""),
        (CLEAN.rstrip(), ""),
        (CLEAN + "\x1a", ""),
        (CLEAN.replace("arm,y", '" ARM ", "Y"'), ""),
        (CLEAN.replace("Traité,1", ' "Traité" , "1"'), ""),
        (CLEAN.replace(",a\n", ',"two\nlines, ""quoted"""\n'), ""),
        (CLEAN.replace("note", '"long\nheader"'), ""),
        (CLEAN.replace(",a\n", ",5'11\"\n").replace(",c\n", ",6'1\"\n"), ""),
        (CLEAN.replace(",a\n", ',"so" he said\n'), ""),
        ('"A title, by arm\n\n' + CLEAN, "header is row 3"),
        (CLEAN.replace("Traité", "\ufeffarm,y,note\nTraité"), "repeated in row 4"),
        (CLEAN.replace(",b", ""), "fewer cells than headers in row 3"),
        (CLEAN.replace(",b", ",b,,"), "beyond the last header in row 3"),
        (CLEAN.replace(",b", ',"\nTraité,0,"'), "row 3 spans lines"),
    ],
)
def test_files_as_people_save_them(read, content, note):
    trial = read(content)
    assert outcomes(trial) == {"Contrôle": [1, 0], "Traité": [1]}
    assert (trial.rows_read, trial.rows_dropped, len(trial.notes)) == (3, 0, bool(note))
    assert note in " ".join(trial.notes)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("arm,y\n\n", {}, "no rows"),
        ("Title\ngroup;y;age\nA;1;30\n", {}, "no column 'arm'.*'group', 'y', 'age'"),
        ("arm,y,y\nA,1,0\n", {}, "Columns 2 and 3"),
        ("arm,y\nA,0,5\nB,1\n", {}, "more cells in row 2"),
        ("arm,y\nA,1" + "," * 5000, {}, "too ragged"),
        ('arm,y,n\nA,1,x\nA,1,"open\nB,0,x\nB,0,"shut"\n', {}, "line 3 is not closed"),
        ('A 5" title\narm y\n"A" 1\n', {}, r"header \(line 2\) is not closed"),
        ("arm y n\nA 1 x\nB 0\n", {}, "row 3. With spaces between cells, write NA"),
        ("Title\n\narm,y\nA,1\n\nB,\nB\n", {}, "missing in rows 6, 7"),
        ('arm,y,n\nA,1,"a\nb"\nB,,\n', {}, r"row 3 \(line 4\)"),
        ("id,arm,y\n1,A,1\n2,,\n", {}, "'arm' is missing in row 3"),
        ("arm,y\nA,1\nB,0\nTotal,1\n", {}, "row 4 looks like a summary"),
        ("arm;y\nA;1.234\n", {"range": (0, 2000)}, "--decimal"),
        ("arm;y\n" + "A;5\n" * 600 + "A;1.000\n", {"range": (0, 2000)}, "row 602.*--decimal"),
        ("arm,y\n" + "A,5.5\n" * 600 + "A,x\n", {"range": (0, 9)}, "'x' in row 602"),
        ("arm,y\n" + "A,TRUE\n" * 600, {"range": (0, 9)}, "plain number"),
        (CLEAN, {"encoding": "ascii"}, "not valid ascii"),
        (CLEAN, {"encoding": "zip"}, "not a text encoding"),
        (CLEAN, {"sheet": 1}, "--sheet"),
        (CLEAN + "\0", {}, "zero bytes"),
        (b"\xd0\xcf\x11\xe0", {}, r"\.xls"),
        (b"PK\x03\x04broken", {}, "not a readable xlsx"),
        (b"<stata_dta>broken", {}, "Stata"),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_refusals(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


@pytest.mark.parametrize("arms", [("01", "02"), ("1.1", "2.50"), ("FALSE", "true"), ("null", "x")])
def test_labels_stay_as_typed(read, arms):
    assert outcomes(read("arm,y\n{},1\n{},0\n".format(*arms))) == {arms[0]: [1], arms[1]: [0]}


def test_words_far_down_a_column_of_measurements(read):
    rows = "".join(f"A;{i},5\n" for i in range(600))
    trial = read(
        f"arm;y\n{rows}arm;y\nA;refused\nA;1.000\n",
        range=(0, 1024),
        missing="refused",
        drop_missing=True,
    )
    assert outcomes(trial) == {"A": [*((i + 0.5) / 1024 for i in range(600)), 1000 / 1024]}
    assert (trial.rows_read, trial.rows_dropped) == (602, 1)


def test_a_value_label_and_its_code_are_one_outcome(read):
    file = io.BytesIO()
    frame = pd.DataFrame({"arm": list("AABB"), "y": [1, 2, 2, 3]})
    frame.to_stata(file, write_index=False, value_labels={"y": {1: "Gone", 2: "Yes", 3: "No"}})
    for clash in [{"missing": 2}, {"failure": 2}]:
        with pytest.raises(InputError, match="more than one"):
            read(file.getvalue(), success="yes", **clash)
    trial = read(file.getvalue(), success="yes", failure="no", missing=[0, 1], drop_missing=True)
    assert outcomes(trial) == {"A": [1], "B": [1, 0]}


def test_a_point_has_one_meaning_in_a_column_of_counts(read):
    content = "arm,y,n\nA,1,1.000\nA,0,2.500\n"
    with pytest.raises(InputError, match="--decimal"):
        read(content, count="n")
    assert read(content, count="n", decimal=",").groups[0].sizes == (3500,)
    assert read("arm,y,n\nA,1,1.000\nA,0,2.000\n", count="n").groups[0].sizes == (3,)


def test_a_missing_code_is_not_a_number_of_successes(read):
    with pytest.raises(InputError, match="--missing code in row 2"):
        read("arm,y,n\nA,99,200\nB,30,100\n", units="n", missing=99)


def test_named_encoding(read):
    trial = read("группа,y\nА,1\n".encode("cp1251"), arm="Группа", encoding="cp1251")
    assert outcomes(trial) == {"А": [1]}


def test_limits_and_bad_paths(tmp_path, read, monkeypatch):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    for name, message in [("big.csv", "500 MB"), ("absent", "Cannot read"), ("", "Cannot read")]:
        with pytest.raises(InputError, match=message):
            read_trial(tmp_path / name, arm="arm", outcome="y")
    monkeypatch.setattr(limits, "MAX_ROWS", 2)
    with pytest.raises(InputError, match="3 rows; the limit is 2"):
        read(CLEAN)


@pytest.mark.parametrize("rows", [20, 2000])
@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (",", ","), (";", ","), ("\t", ".")])
@pytest.mark.parametrize("seed", range(3))
def test_what_the_csv_module_writes_is_read_back(read, seed, delimiter, mark, rows):
    rng = random.Random(seed)
    file = io.StringIO()
    writer = csv.writer(file, delimiter=delimiter, quoting=seed % 2)
    writer.writerow(["note", "arm", "y"])
    expected = {"A": [], "B": []}
    gaps = 0
    for _ in range(rows):
        note = "".join(rng.choices('x",;\t\n ', k=rng.randrange(5)))
        arm = rng.choice("AB")
        y = rng.randrange(1025) / 8
        if rng.random() < 0.1:
            writer.writerows([[], [note, arm, rng.choice(["", "NA", "."])]])
            gaps += 1
        writer.writerow([note, arm, str(y).replace(".", mark)])
        expected[arm].append(y / 128)
    trial = read(file.getvalue(), range=(0, 128), drop_missing=True)
    assert (outcomes(trial), trial.rows_dropped) == (expected, gaps)


def test_damage_is_refused_or_every_row_is_accounted_for(read):
    rng = random.Random(0)
    accepted = 0
    for _ in range(300):
        damaged = bytearray(CLEAN.encode())
        for _ in range(rng.randint(1, 3)):
            damaged.insert(rng.randrange(11, len(damaged)), rng.choice(b'",\n\r \t\xff'))
        try:
            trial = read(bytes(damaged), drop_missing=True)
        except InputError:
            continue
        accepted += 1
        assert sum(trial.groups[0].sizes) == 3 or trial.notes or damaged.count(b'"') > 1
    assert accepted > 50


def test_a_long_file_is_read_alike_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(csv_records, "_PIECE_ROWS", 600)
    monkeypatch.setattr(csv_records.os, "cpu_count", lambda: 5)
    remarks = ['"two\nlines, and ""more"""', "", "plain"]
    rows = []
    for i in range(3300):
        cells = ["abc"[i // 1100], str(i % 97 / 10)]
        if i % 7 > 0:  # Every seventh row is short.
            cells.append(remarks[i % 3])
        rows.append(",".join(cells))
    (tmp_path / "t").write_text("\n".join(["arm,y,remark", *rows]))
    (group,) = read_trial(tmp_path / "t", arm="arm", outcome="y", range=(0, 10)).groups
    expected = [i % 97 / 100 for i in range(3300)]
    assert [y for arm in group.outcomes for y in arm] == pytest.approx(expected, abs=1e-15)
    assert group.sizes == (1100,) * 3


def test_no_digit_of_a_measurement_is_lost(tmp_path):
    values = np.random.default_rng(0).random(2000) * 1e-3
    (tmp_path / "t").write_text("\n".join(["arm,y", *(f"a,{y:.20f}" for y in values), "b,0"]))
    (group,) = read_trial(tmp_path / "t", arm="arm", outcome="y", range=(0, 1)).groups
    assert group.outcomes[0].tolist() == [float(f"{y:.20f}") for y in values]
