"""What `mmrjax test` says."""

import re

import pandas as pd
import pytest

import mmrjax as mj
from mmrjax.cli import pictures


@pytest.fixture
def scores(tmp_path):
    """The arguments that read a trial with scores from 1 to 6, in three groups."""
    frame = pd.DataFrame(
        {
            "arm": ["old"] * 6 + ["new"] * 6,
            "score": [1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 4],
            "site": ["a", "b", "c"] * 4,
        }
    )
    frame.to_csv(tmp_path / "scores.csv", index=False)
    columns = ("--arm", "arm", "--outcome", "score", "--arms", "old,new")
    return "test", tmp_path / "scores.csv", *columns


def test_it_prints_the_p_value_and_what_power_averages_over(cli):
    arguments = ("test", "--sizes", "10,10", "--successes", "2,8")
    p_value = mj.optimal_test((10, 10), randomized=False).p_value((2, 8))
    assert cli(*arguments, "--json").json["p_value"] == p_value
    out = cli(*arguments).out
    printed = float(re.findall(r"The p-value is (\S+)", out)[0])
    assert p_value <= printed <= p_value * 1.001
    assert "averaged uniformly over all pairs of means at which the null is false" in out
    assert "monotone" not in out


def test_a_randomised_test_shows_where_it_is_not_monotone(cli):
    arguments = ("test", "--sizes", "4,6", "--successes", "1,5", "--randomized")
    out = cli(*arguments).out
    counts = re.findall(r"not monotone: .* at (\d+),(\d+) .* more extreme (\d+),(\d+)", out)[0]
    counts = [int(count) for count in counts]
    test = mj.optimal_test((4, 6))
    assert test(counts[:2]) > test(counts[2:])
    assert "p-value" not in out
    fields = cli(*arguments, "--json").json
    assert fields["p_value"] is None
    assert "not monotone" in fields["notes"][0]


def test_a_bounded_outcome_shows_its_means_and_blames_coarsening(cli, scores):
    out = cli(*scores, "--range", "1,6").out
    assert "mean 2.5" in out
    assert "mean 5" in out
    assert "Draw at random" in out
    assert "Coarsening the outcomes to successes and failures is random" in out
    fields = cli(*scores, "--range", "1,6", "--lower-is-better", "--json").json
    assert fields["means"] == pytest.approx([2.5, 5])
    assert fields["p_value"] is None
    assert "The p-value is" in cli(*scores, "--above", 3).out


def test_a_margin_is_refused_in_the_outcomes_units(cli, scores):
    done = cli(*scores, "--range", "1,6", "--margin", -6)
    assert done.code == 2
    assert "between -5 and 5" in done.err
    assert "got -6" in done.err
    assert cli(*scores, "--range", "1,6", "--margin", -4).code == 0


def test_a_trial_past_the_limit_is_sent_to_a_test_that_keeps_its_level(cli):
    done = cli("test", "--sizes", "1001,20", "--successes", "3,4")
    assert done.code == 2
    assert "Fisher's exact test" in done.err
    assert "z-test" not in done.err


@pytest.mark.parametrize("command", ["test", "decide"])
@pytest.mark.parametrize(("panels", "is_cut"), [(2, True), (3, False)])
def test_a_picture_says_if_it_leaves_groups_out(
    command, panels, is_cut, cli, scores, tmp_path, monkeypatch
):
    monkeypatch.setattr(pictures, "MOST_PANELS", panels)
    _, *reading = scores
    done = cli(command, *reading, "--above", 3, "--by", "site", "--plot", tmp_path / "p.svg")
    picture = (tmp_path / "p.svg").read_text()
    assert picture.count("<!-- Group ") == panels
    assert (f"the picture shows the first {panels} of 3 groups" in done.err) == is_cut
    assert (f"Only the first {panels} of 3 groups are shown" in picture) == is_cut
