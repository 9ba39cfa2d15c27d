"""What is printed beside a bound is true as worded, and doubtful assumptions are named."""

import pandas as pd
import pytest

import mmrjax as mj

COUNTS = "decide", "--sizes", "50,50", "--successes", "10,40"


def test_the_benchmark_is_the_one_that_the_bound_is_against(cli):
    allowed = cli(*COUNTS, "--share-lower", "0.2").out
    assert "at most 0.0103" in allowed and "No allowed rule's" in allowed
    assert "the best mix that the share bounds allow" in allowed and "best choice" not in allowed
    arm = cli(*COUNTS, "--share-lower", "0.2", "--benchmark", "best-arm").out
    assert "at most 0.2" in arm and "against the best choice" in arm
    judged = cli(
        "evaluate", "--sizes", "5,5", "--share-lower", "0.2", "--rule", "empirical-success"
    )
    assert "breaks the share bounds" in judged.out and "best mix" in judged.out
    assert "best allowed rule" in cli("solve", "--sizes", "5,5", "--share-lower", "0.2").out


def test_a_where_is_quoted_in_the_users_units(cli):
    assert "Whatever the true means" in cli(*COUNTS).out
    data = pd.DataFrame({"arm": [*"aabb"], "y": [3, 5, 4, 6]})
    words = mj.decide(data, arm="arm", outcome="y", range=(0, 10), where="mu1 <= 7").guarantee
    assert "Provided that the true means satisfy mu1 <= 7," in words and "Whatever" not in words
    assert "that satisfy mu1 <= 0.2" in cli("plan", "--regret", "0.1", "--where", "mu1 <= 0.2").out


@pytest.mark.parametrize(
    ("where", "fitting"),
    [("mu1<=0.1, mu2<=0.1", (3, 1)), ("mu2 >= mu1", (12, 14)), (lambda m: m[0] < 0.5, (11, 9))],
)
def test_data_that_contradict_a_where_earn_a_note(where, fitting):
    def doubted(successes):
        limits = {"grid": 40} if callable(where) else {}
        notes = mj.decide(sizes=(20, 30), successes=successes, where=where, limits=limits).notes
        return any("contradict --where" in note for note in notes)

    assert doubted((20, 9)) and not doubted(fitting)


def test_sizes_that_fit_the_probabilities_earn_none():
    assert mj.decide(sizes=(3, 7), successes=(1, 1), probabilities=(0.5, 0.5)).notes == ()


def test_each_group_can_have_its_own_status_quo(cli, tmp_path):
    data = pd.DataFrame({"arm": "new", "won": [0, 1] * 20, "site": ["N"] * 20 + ["S"] * 20})
    data.to_csv(tmp_path / "d", index=False)
    command = "decide", tmp_path / "d", "--arm", "arm", "--outcome", "won", "--by", "site", "--json"
    assert "same status quo" in cli(*command, "--status-quo", "0.2").err
    for flags in (["N=0.2", "--status-quo", "s=0.8"], ["N=0.2,S=0.8"]):
        own = cli(*command, "--status-quo", *flags)
        assert [group["probabilities"] for group in own.json["groups"]] == [[1, 0], [0, 1]]
        assert own.err == ""
    assert "no mean for 'S'" in cli(*command, "--status-quo", "N=0.2").err
