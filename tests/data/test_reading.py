import numpy as np
import pandas as pd
import pytest

from mmrjax.data.reading import read_trial
from mmrjax.errors import InputError


def read(arm, y, site=None, **options):
    frame = pd.DataFrame({"arm": arm, "y": y, "site": site})
    return read_trial(frame, arm="arm", outcome="y", **options)


def outcomes(trial, group=0):
    return {arm: x.tolist() for arm, x in zip(trial.arms, trial.groups[group].outcomes)}


@pytest.mark.parametrize(
    ("y", "options"),
    [
        ([1, 0, 0, 1], {}),
        ([1.0, 0.0, 0.0, 1.0], {}),
        (["1.0", " 0", "0,00", "1.000"], {}),
        (["TRUE", "no", "False", " Yes "], {}),
        (["WAHR", "FALSCH", "FALSCH", "WAHR"], {}),
        (np.array([True, False, False, True]), {}),
        (pd.array([True, False, False, True], "boolean"), {}),
        (pd.array([1, 0, 0, 1], "Int8"), {}),
        (pd.array([1, 0, 0, 1], "Float32"), {}),
        (pd.Categorical(["yes", "no", "no", "yes"], ["no", "unused", "yes"]), {}),
        ([0, 1, 1, 0], {"lower_is_better": True}),
        ([0, 1, 1, 0], {"success": 0}),
        ([True, False, False, True], {"success": "1"}),
        ([2, 1, 1, 2], {"success": "2"}),
        (["Cured", "died", "died", "cured"], {"success": "CURED"}),
        (["Cured", "died", "died", "cured"], {"failure": "died"}),
        (["None", "rash", "rash", "None"], {"success": "none"}),
        (["NA", "x", "x", "NA"], {"success": "NA"}),
        (["a", "b", "c", "a"], {"success": "a", "failure": ["b", "c"]}),
        (["a", "c", "c", "b"], {"success": ["a", "b"]}),
    ],
)
def test_binary_codings(y, options):
    trial = read(list("AABB"), y, **options)
    assert outcomes(trial) == {"A": [1, 0], "B": [0, 1]}
    assert (trial.binary, trial.scale, trial.notes, trial.groups[0].label) == (True, 1, (), None)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([1, 2, 2, 1], {}, "rows 1, 2 .*--success"),
        ([0, 1, 99, 1], {"drop_missing": True}, "row 2 .*--missing"),
        ([0.5, 0.2, 0, 1], {}, "--range"),
        ([0, 1, np.inf, 1], {}, "row 2"),
        (list("abab"), {"success": "c"}, "matches no outcome"),
        (list("bbbb"), {"success": "a"}, "--failure"),
        (list("abbc"), {"success": "a"}, "'c' is in row 3.*--failure"),
        (list("abbc"), {"success": "a", "failure": "b"}, "'c' in row 3"),
        (list("abab"), {"success": "a", "failure": "A"}, "more than one"),
        (["yes", "1", "no", "no"], {"success": "yes", "missing": "1"}, "'yes' and --missing '1'"),
        (["yes", "1", "0", "0"], {"success": 1, "missing": "yes"}, "more than one"),
        ([1, 0, 0, 1], {"failure": "no", "missing": 0.0}, "more than one"),
        (["1,5", "9,999", "2", "3"], {"above": 2, "missing": "9,999"}, "9999 or 9.999.*--decimal"),
        (list("abab"), {"success": "a", "lower_is_better": True}, "--lower-is-better"),
        ([1, None, 0, None], {}, "rows 1, 3.*--drop-missing"),
        (pd.array([1, None, 0, 1], "Int64"), {}, "missing in row 1"),
        (["1", "None", "0", "#DIV/0!"], {}, "missing .* rows 1, 3"),
        ([None] * 4, {"drop_missing": True}, "No row can be used"),
        ([[1], [0], [1], [0]], {}, "one value per cell"),
        ([1, 7, 3, np.inf], {"range": (1, 6)}, r"outside --range 1,6 \('7', 'inf'\) in rows 1, 3"),
        (["1", "<2", "5%", "1_0"], {"range": (0, 60), "drop_missing": True}, "rows 1, 2, 3"),
        (["1,234", "5", "6", "7"], {"range": (0, 2000)}, "1234 or 1.234.*--decimal"),
        (["1,234", "0.5", "0,5", "7"], {"range": (0, 2000)}, "--decimal"),
        (["0,5", "5", "6", "7"], {"range": (0, 9), "decimal": "."}, "row 0"),
        (pd.date_range("2020", periods=4), {"range": (0, 1e19)}, "plain number"),
        *(
            ([1, 0, 1, 0], {"range": ends}, "--range must")
            for ends in [(1, 1), (1, 0), (0, np.inf), (np.nan, 1), (1,), "01", (-1e308, 1e308)]
        ),
    ],
)
def test_refused_outcomes(y, options, message):
    with pytest.raises(InputError, match=message):
        read(list("AABB"), y, **options)


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1,234", "0.5"], {}, [1234, 0.5]),
        (["1,234", "0,5"], {}, [1.234, 0.5]),
        (["1.234", "1.000,5"], {}, [1234, 1000.5]),
        (["1.000", "2"], {"decimal": ","}, [1000, 2]),
        (["1\u00a0234,5", "\u22122e1"], {}, [1234.5, -20]),
        (["9.876", "2"], {}, [9.876, 2]),
    ],
)
def test_numbers(cells, options, expected):
    trial = read(["A", "A"], cells, range=(-2000, 2000), **options)
    assert trial.groups[0].outcomes[0] * trial.scale - 2000 == pytest.approx(expected)


@pytest.mark.parametrize(
    ("good", "bad", "options"),
    [
        ("yes", "no", {}),
        ("cured", "died", {"success": "cured"}),
        ("cured", "died", {"failure": "died"}),
        ("cured", "", {"success": "cured", "failure": ""}),
    ],
)
def test_a_word_named_as_missing_drops_no_other_word(good, bad, options):
    y = [good, bad, "refused", bad, bad, good]
    trial = read(list("AAABBB"), y, missing="refused", drop_missing=True, **options)
    assert outcomes(trial) == {"A": [1, 0], "B": [0, 0, 1]}


@pytest.mark.parametrize(
    ("cell", "code", "decimal"),
    [("99,9", "99,9", None), ("99,9", "99.9", ","), ("99,9", 99.9, None), ("9,999", "9,999", ",")],
)
def test_a_missing_code_with_a_decimal_comma(cell, code, decimal):
    options = {"above": 5, "missing": code, "decimal": decimal, "drop_missing": True}
    trial = read(list("AAB"), ["1,5", cell, "7,5"], **options)
    assert outcomes(trial) == {"A": [0], "B": [1]}


def test_range_ends_survive_rounding():
    assert outcomes(read(["A"], np.float32([0.1]), range=(0, 0.1))) == {"A": [1]}
    assert outcomes(read(["A"], [0.1 + 0.2], range=(0, 0.3))) == {"A": [1]}


def test_dropping_is_counted_and_explained():
    trial = read(
        ["A", "A", None, "B", "B", "B"],
        [2, -99, 3, 7, 5, 5],
        ["x", "x", "x", "x", "x", " "],
        by="site",
        range=(1, 5),
        missing=-99,
        drop_missing=True,
        lower_is_better=True,
    )
    assert outcomes(trial) == {"A": [0.75], "B": [0]}
    assert (trial.rows_read, trial.rows_dropped, trial.scale, trial.binary) == (6, 4, 4, False)
    for words in ["Dropped 4 of 6", "missing at random", "outside --range 1,5 ('7') in row 3"]:
        assert words in trial.notes[0]


@pytest.mark.parametrize(
    ("arm", "options", "expected"),
    [
        (["None", "Drug", "None"], {}, {"Drug": 1, "None": 2}),
        (["NA", "None", "NA"], {}, {"NA": 2, "None": 1}),
        (["NA", "A", "B"], {"arms": ["B", "NA", "A"]}, {"B": 1, "NA": 1, "A": 1}),
        (["NA", "A", "B"], {"drop_missing": True}, {"A": 1, "B": 1}),
        ([1, "1.0", 0.0], {}, {"0": 1, "1": 2}),
        ([1.0, 0.0, 1.0], {"arms": [1, "0"]}, {"1": 2, "0": 1}),
        (["10", "2", "2"], {}, {"2": 2, "10": 1}),
        (["01", "02", "01"], {}, {"01": 2, "02": 1}),
        (["01", "1", "01"], {"arms": ["1", "01"]}, {"1": 1, "01": 2}),
        (["new  Drug", "New drug\u00a0", "New drug"], {}, {"New drug": 3}),
        (["e\u0301", "é", "b"], {}, {"b": 1, "é": 2}),
        (list("ABA"), {"arms": ["B", "C", "A"]}, {"B": 1, "C": 0, "A": 2}),
        (list("ABC"), {"arms": ["C", "A"], "drop_other_arms": True}, {"C": 1, "A": 1}),
    ],
)
def test_arm_labels(arm, options, expected):
    trial = read(arm, [1, 0, 0], **options)
    assert list(zip(trial.arms, trial.groups[0].sizes)) == list(expected.items())
    assert trial.rows_dropped == 3 - sum(expected.values())
    assert trial.notes or not (trial.rows_dropped or 0 in expected.values())


@pytest.mark.parametrize(
    ("arm", "options", "message"),
    [
        (list("ABC"), {"arms": ["A", "B"]}, "'C', found in row 2.*--drop-other-arms"),
        (["control", "x"], {"arms": ["contrl", "x"]}, "Did you mean 'control'"),
        (list("AB"), {"arms": ["A", "a"]}, "each arm once"),
        (["A", "B", "NA"], {}, "row 2.*--arms.*--drop-missing"),
        (["01", "1"], {}, "look like one arm"),
        (["Drug A", "drug-a."], {}, "look like one arm"),
        (["A", "B", "Total"], {"drop_missing": True}, "row 2 looks like a summary"),
        (list("ABCDEFGHI"), {}, "most in one row each"),
        (list("AB"), {"arms": range(101)}, "limit is 100"),
        (range(40_000), {}, "limit is 100"),
        (list("AB"), {"by": "ARM"}, "named by two options"),
        (list("AB"), {"by": "sight"}, "no column 'sight'.*'arm', 'y', 'site'"),
    ],
)
def test_refused_arms(arm, options, message):
    with pytest.raises(InputError, match=message):
        read(arm, 1, **options)


def test_an_arm_that_loses_every_row_stays_only_if_named():
    trial = read(["A", "B", "B", "Source: clinic"], [1, None, None, None], drop_missing=True)
    assert outcomes(trial) == {"A": [1]}
    trial = read(list("ABB"), [1, None, None], drop_missing=True, arms=["A", "B"])
    assert outcomes(trial) == {"A": [1], "B": []}


def test_constant_outcomes_are_noted():
    trial = read(list("AB"), ["no", "no"], success="yes")
    assert outcomes(trial) == {"A": [0], "B": [0]}
    assert "Every outcome is a failure" in trial.notes[0]


def test_group_limit():
    arms = np.arange(8000) % 8
    trial = read(arms, 1, np.arange(8000) // 8, by="site")
    assert [group.sizes for group in trial.groups] == [(1,) * 8] * 1000
    with pytest.raises(InputError, match="limit is 1,000"):
        read(arms, 1, np.arange(8000) % 1001, by="site")


@pytest.mark.parametrize("seed", range(5))
def test_groups_match_a_loop_over_rows(seed):
    rng = np.random.default_rng(seed)
    choices = {"arm": list("ABC"), "y": [1, 2, 5, np.nan], "u": ["EU", "NA"], "v": list("pqrs")}
    frame = pd.DataFrame({name: rng.choice(cells, 40) for name, cells in choices.items()})
    expected = {}
    for arm, y, u, v in frame.dropna().itertuples(index=False):
        expected.setdefault((u, v), {"A": [], "B": [], "C": []})[arm].append((y - 1) / 4)
    trial = read_trial(
        frame, arm="arm", outcome="y", by=["u", "v"], range=(1, 5), drop_missing=True
    )
    assert [group.label for group in trial.groups] == [f"{u} / {v}" for u, v in sorted(expected)]
    assert {g.covariates: outcomes(trial, i) for i, g in enumerate(trial.groups)} == expected
