"""Planning a trial with several looks, deciding at one, and judging stopping rules."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mmrjax as mj
from tests import stopping_oracle as oracle

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="module")
def exact():
    return mj.plan(0.02, looks=5)


@pytest.fixture(scope="module")
def normal():
    return mj.plan(0.01, looks=5, sd=0.5)


def test_an_exact_plan_meets_its_target_with_fewer_units(exact):
    assert (exact.fixed_sizes, exact.looks[0], exact.sizes) == ((37, 37), (12, 12), (60, 60))
    assert exact.least_units <= 2 * 27.0 <= exact.worst_units <= 0.78 * 74
    assert exact.worst_units <= 1.015 * exact.least_units
    game, rule = exact.solution.game, exact.solution.rule
    states = game.states(97)
    assert game.regret(rule, states).max() <= exact.max_regret <= 0.02
    assert game.expected_units(rule, states).max() <= exact.worst_units
    at_a_tie = oracle.expected_units(rule.tables, exact.looks, (0.5, 0.5))
    assert 0.98 * exact.worst_units <= at_a_tie <= exact.worst_units


def test_its_rule_is_monotone_treats_the_arms_alike_and_only_tosses_for_ties(exact):
    for table in exact.solution.rule.tables:
        first, second, going_on = np.moveaxis(table, -1, 0)
        np.testing.assert_allclose(first, second.T, atol=1e-12)
        assert np.diff(first, axis=0).min() > -1e-12
        assert np.diff(first, axis=1).max() < 1e-12
        assert set(going_on.round(12).ravel()) <= {0, 1}
        assert set(first[~np.eye(len(first), dtype=bool)].round(12)) <= {0, 1}


def test_the_fewest_units_are_those_of_one_program():
    looks = [(1, 1), (2, 2), (4, 4)]
    plan = mj.plan(0.08, looks=looks)
    on_a_grid = oracle.fewest_units(looks, plan.solution.game.states(24), 0.08)
    assert on_a_grid <= plan.worst_units <= 1.03 * on_a_grid
    assert 0.99 * on_a_grid <= plan.least_units <= plan.worst_units


def read_protocol(text, looks):
    """Two arms' tables, from the words alone."""
    tables = []
    for body, (size, other) in zip(re.split(r"Look \d+, .*\n", text)[1:], looks):
        table = np.tile([0.0, 0, 1], (size + 1, other + 1, 1))
        first, second = np.indices(table.shape[:2])
        times = int((re.findall(r"less (\d+) times", body) or [1])[0])
        for line in body.splitlines():
            span, *cells = re.split(r"\s{3,}", line.strip())
            if "more successes" in line:
                span, cells = f"0 to {size}", ["any lead"]
            numbers = [int(each) for each in re.findall(r"-?\d+", span)]
            if line.startswith("  With"):
                shares = dict(re.findall(r"(\d|on) with probability ([\d.e-]*\d)", line))
                table[*numbers[:2]] = [float(shares.get(key, 0)) for key in ("1", "2", "on")]
            elif len(cells) == 1 and numbers:
                trailing, leading = np.minimum(first, second), np.maximum(first, second)
                needed = int(re.search(r"\d+|$", cells[0])[0] or 0)
                reached = leading if cells[0].startswith("all") else leading - trailing
                stops = (numbers[0] <= trailing) & (trailing <= numbers[-1]) & (reached >= needed)
                share = (1 + np.sign(second - first)[stops]) / 2
                table[stops] = np.transpose([1 - share, share, 0 * share])
            elif len(cells) == 2 and span[0].isdigit():
                in_row = (numbers[0] <= first) & (first <= numbers[-1])
                for choice, cell in enumerate(cells):
                    table[in_row & holds(cell, times * first, second)] = np.eye(3)[choice]
        tables.append(table)
    return tables


def holds(condition, first, second):
    numbers = [int(each) for each in re.findall(r"-?\d+", condition)]
    if not numbers:
        return condition == "always"
    if "D" in condition:
        return second - first <= numbers[0] if "<" in condition else second - first >= numbers[0]
    return (numbers[0] <= second) & (second <= numbers[-1])


def test_the_protocol_says_just_what_the_tables_do(exact):
    costly = mj.plan(0.05, looks=2, payoff=mj.Payoff(costs=(0, 0.1)))
    for plan in (exact, costly, mj.plan(0.05, looks=2, ratio=(1, 2))):
        described = read_protocol(str(plan), plan.looks)
        assert len(described) == len(plan.looks)
        for words, table in zip(described, plan.solution.rule.tables):
            np.testing.assert_allclose(words, table, atol=1e-4)


def test_a_normal_plan_and_its_protocol(normal):
    assert normal.looks == tuple((44 * look, 44 * look) for look in range(1, 6))
    assert normal.least_units <= normal.worst_units <= 1.002 * normal.least_units <= 0.78 * 290
    assert 0.00999 < normal.max_regret <= 0.01
    printed = [float(each) for each in re.findall(r"D >=? ([\d.]*\d)", str(normal))]
    np.testing.assert_allclose(printed, normal.solution.rule.highs, atol=1e-15)
    _, units = oracle.simulated(normal.solution.rule, normal.looks, np.zeros(2), 100_000, sd=0.5)
    assert units.mean() == pytest.approx(normal.worst_units, abs=4 * units.std() / 100_000**0.5)


def test_a_boundary_keeps_its_digits_beside_a_large_mean():
    text = str(mj.plan(0.001, looks=1, sd=0.1, status_quo=101325.4))
    assert "if D > 101325.4," in text


def test_a_plan_whose_rounding_meets_a_singular_basis():
    plan = mj.plan(0.04, looks=2, payoff=mj.Payoff(values=(1, -1), costs=(0, -1)))
    # The second arm's failures are what counts, so this is the usual game.
    assert plan.least_units == pytest.approx(mj.plan(0.04, looks=2).least_units, rel=5e-3)


def test_lower_is_better_beside_a_status_quo():
    exact = mj.plan(0.03, looks=3, status_quo=0.3)
    assert "never uses more than 8." in str(exact)
    harms = {"sizes": (4,), "successes": (0,), "lower_is_better": True, "solution": exact}
    for given in (None, 0.3):
        with pytest.raises(mj.InputError, match="add --status-quo 0.7"):
            mj.decide(**harms, status_quo=given)
    assert mj.decide(**harms, status_quo=0.7).probabilities == (1, 0)

    plan = mj.plan(0.05, looks=2, sd=1, status_quo=5)
    for mean, chances in ((3, (1, 0)), (7, (0, 1))):
        seen = {"sizes": plan.looks[0], "estimates": (mean,), "lower_is_better": True}
        decision = mj.decide(**seen, solution=plan)
        assert (decision.probabilities, decision.status_quo) == (chances, 5)
    first, second = (line.get_ydata()[0] for line in mj.plots.rule(decision).lines)
    assert first < 5 < second < 7


def test_the_last_look_can_be_capped():
    assert mj.plan(100, looks=2, sd=6000, max_units=451).looks == ((113, 113), (225, 225))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"looks": 21}, "at most 20"),
        ({"looks": 0}, "1 or more"),
        ({"looks": 3, "max_units": 289}, "needs 290 units"),
        ({"max_units": 400}, "needs --looks"),
        ({"looks": 3, "rule": "z-test"}, "its own rule"),
        ({"looks": [(5, 5), (9, 9)], "ratio": (1, 2)}, "leave out --ratio"),
        ({"looks": [(5, 5), (9, 9)]}, r"needs arms of \(145, 145\)"),
        ({"looks": 3, "regret": 0.001}, "add --sd"),
        ({"looks": 3, "regret": 0.6}, "no trial at all"),
    ],
)
def test_bad_plans_are_refused(arguments, message):
    with pytest.raises(mj.InputError, match=message):
        mj.plan(**{"regret": 0.01} | arguments)


def test_deciding_at_each_look_of_an_exact_plan(exact, cli, tmp_path):
    path = tmp_path / "plan.npz"
    exact.solution.save(path)
    going_on = cli("decide", "--sizes", "24,24", "--successes", "12,12", "--solution", path)
    assert going_on.out.startswith("Look 2 of 5: go on to look 3, at 36 units in each arm.")

    data = tmp_path / "trial.csv"
    data.write_text("arm,cured\n" + "A,0\nB,1\n" * 9 + "A,1\nB,0\n" * 3)
    flags = ["decide", data, "--arm", "arm", "--outcome", "cured", "--solution", path]
    assert cli(*flags).out.startswith("Look 1 of 5: stop and choose B.")
    found = cli(*flags, "--lower-is-better", "--json").json
    assert (found["look"], found["go_on"], found["probabilities"]) == (1, 0, [1, 0])
    assert exact.max_regret <= found["max_regret"] <= 0.02

    late = mj.decide(sizes=(60, 60), successes=(0, 60), solution=exact)
    assert "would have stopped" in late.notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sizes": (12, 13)}, r"treatment 2 13\. A normal plan.*--sd 0.5"),
        ({"sizes": (24, 24), "earlier_looks": [(11, 12)]}, "earlier looks were others"),
        ({"payoff": mj.Payoff(costs=(0, 0.1))}, "options describe"),
        ({"solver": mj.FictitiousPlay()}, "cannot honour --solver"),
        ({"bias": 0.1}, "cannot honour --bias"),
        ({"normal": True}, "plan with --sd"),
    ],
)
def test_an_exact_plan_refuses_what_it_was_not_made_for(exact, options, message):
    with pytest.raises(mj.InputError, match=message):
        mj.decide(**{"sizes": (12, 12), "successes": (5, 6)} | options, solution=exact)


def test_a_normal_plans_guarantee_is_for_the_looks_really_taken(normal):
    taken = [(20, 25), (100, 80)]
    present = mj.decide(
        sizes=taken[1], estimates=(0.3, 0.31), solution=normal, earlier_looks=taken[:1]
    )
    looks = present.looks
    assert looks == (*taken, *normal.looks[2:])
    assert (present.look, present.go_on) == (2, 1)
    assert "20, 25; 100, 80; 132, 132" in present.guarantee

    # The rule that was proven is the one that `decide` applied at the first look too.
    first = mj.decide(sizes=taken[0], estimates=(0, 0), solution=normal)
    assert first.solution.rule.highs[0] == pytest.approx(present.solution.rule.highs[0])

    worst = mj.max_regret(present.solution.game, present.solution.rule)
    choice, _ = oracle.simulated(present.solution.rule, looks, worst.means, 200_000, sd=0.5)
    losses = oracle.plain_gaps(worst.means)[choice]
    assert losses.mean() == pytest.approx(present.max_regret, abs=4 * losses.std() / 200_000**0.5)


@pytest.mark.parametrize(
    ("sizes", "look", "count"),
    [((5, 5), 1, 6), ((47, 42), 1, 5), ((130, 140), 3, 5), ((215, 219), 5, 5), ((900, 900), 5, 5)],
)
def test_a_look_replaces_the_nearest_planned_one(normal, sizes, look, count):
    decision = mj.decide(sizes=sizes, successes=(2, 2), solution=normal)
    assert (decision.look, len(decision.looks)) == (look, count)
    assert (decision.go_on == 0) == (look == count)
    assert ("--earlier-looks" in decision.guarantee) == (look > 1)


def test_a_normal_plan_reads_a_file_and_notes_a_larger_sd(normal, tmp_path):
    data = tmp_path / "scores.csv"
    data.write_text("arm,pain\n" + "old,1\nold,3\nnew,0\nnew,2\n" * 22)
    reading = {"arm": "arm", "outcome": "pain", "lower_is_better": True}
    decision = mj.decide(data, solution=normal, **reading)
    assert dict(zip(decision.choices, decision.probabilities)) == {"new": 1, "old": 0}
    assert "SD is larger than planned" in decision.notes[-1]


@pytest.mark.parametrize("name", ["first-significant", "pocock", "obrien-fleming"])
def test_textbook_rules_are_their_tests(name):
    looks = [(10, 10), (20, 20)]
    criticals = {"first-significant": (1.960, 1.960), "pocock": (2.178, 2.178)}
    result = mj.evaluate(mj.Sequential(looks), name, rtol=1e-2)
    for look, critical in enumerate(criticals.get(name, (2.797, 1.977))):
        size = looks[look][0]
        for first, second in itertools.product(range(size + 1), repeat=2):
            pooled = (first + second) / (2 * size)
            z = (second - first) / (np.sqrt(2 * size * pooled * (1 - pooled)) or 1)
            action = 1 if z > critical else 0 if z < -critical or look == 1 else 2
            assert result.rule.tables[look][first, second, action] == 1
    at_the_worst = oracle.regret(result.rule.tables, looks, result.means)
    assert result.lower <= at_the_worst <= result.upper > 3 * result.minimax.upper
    assert result.worst_units == pytest.approx(40)  # With no successes, nothing is significant.


def test_pococks_level_in_the_normal_model(cli):
    game = mj.Sequential([(10, 10), (20, 20)], sd=1)
    result = mj.evaluate(game, "pocock")
    stops_early = 2 * stats.norm.sf(2.178)
    assert result.worst_units == pytest.approx(40 - 20 * stops_early, abs=2e-3)
    found = cli("evaluate", "--looks", "10,10;20,20", "--sd", 1, "--rule", "pocock", "--json").json
    assert (found["upper"], found["worst_units"]) == (result.upper, result.worst_units)


def test_the_commands_save_and_draw(cli, tmp_path):
    plan, picture = tmp_path / "plan.npz", tmp_path / "plan.png"
    flags = ["--regret", 0.05, "--looks", 2, "--status-quo", 0.3, "--out", plan, "--plot", picture]
    found = cli("plan", *flags, "--json").json
    assert mj.load(plan).upper == found["max_regret"] <= 0.05
    assert picture.stat().st_size > 0
    solved = cli("solve", "--looks", "3,3;6,6;9,9", "--population", 100, "--grid", 100, "--json")
    assert solved.json["upper"] == pytest.approx(0.048439342, rel=2e-6)
    assert "needs --looks" in cli("solve", "--sizes", "3,3", "--unit-cost", 0.1).err
    assert "cannot honour --sizes" in cli("solve", "--sizes", "3,3", "--looks", "1,1;3,3").err


def test_the_pictures_show_the_plans_own_figures(exact, normal):
    for plan in (exact, normal):
        ax = mj.plots.trial_size(plan)
        assert 0.98 * plan.worst_units <= np.nanmax(ax.lines[0].get_ydata()) <= plan.worst_units
    np.testing.assert_allclose(
        mj.plots.rule(normal).lines[1].get_ydata(), normal.solution.rule.highs
    )
    assert len(mj.plots.rule(exact).get_legend().get_texts()) == 5


@pytest.mark.parametrize(("name", "sample"), [("looks", (0, 2)), ("boundaries", (0.0, 9.0))])
def test_stored_stopping_rules_open(name, sample):
    solution = mj.load(FIXTURES / f"solution-v3-{name}.npz")
    assert solution.game.looks == ((2, 2), (4, 4), (6, 6))
    assert solution.rule(sample, look=0).tolist() == [0, 1, 0]
    assert mj.max_regret(solution.game, solution.rule).upper == pytest.approx(
        solution.upper, rel=1e-4
    )
