import dataclasses
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import mmrjax as mj

GAME = mj.FixedAssignment((2, 3))
RESULTS = Path(__file__).parents[1] / "fixtures" / "results-v1.nc"


@pytest.fixture(scope="module")
def runs():
    solvers = {"_$x^$": mj.FictitiousPlay(), "exact": mj.ColumnGeneration()}
    return mj.compare(GAME, solvers, grid=10, max_steps=30)


@pytest.fixture(scope="module")
def swept():
    def build(first, second, quo):
        return mj.Innovations((first, second), quo), mj.ColumnGeneration()

    return mj.sweep(build, {"first": [1, 2], "second": [0, 3], "quo": [0.3, 2.0, 0.5]}, grid=10)


def test_convergence_is_the_gap_between_the_best_bounds(ax):
    solution = mj.solve(GAME, grid=10)
    history = type(solution.history)(np.array([1.0, 3, 2]), np.array([8.0, 9, 4]))
    mj.plots.convergence([dataclasses.replace(solution, history=history), mj.solve(GAME)], ax)
    assert ax.lines[0].get_xydata().tolist() == [[1, 7], [2, 5], [3, 1]]
    assert [line.get_label() for line in ax.lines] == [
        "column-generation, on grid 10",
        "column-generation, for all allowed means",
    ]


def test_a_run_ends_at_its_last_step(ax, runs, words):
    assert mj.plots.convergence(runs, ax, by="seconds") is ax
    steps = int(runs.steps[1])
    assert steps < 30
    np.testing.assert_array_equal(ax.lines[1].get_xdata(), runs.seconds[1, :steps])
    assert {"_$x^$", "Bounds on grid 10"} <= set(words(ax))


def test_convergence_names_a_failed_run(ax, swept):
    mj.plots.convergence(swept.sel(first=1, second=3), ax)
    assert [line.get_label() for line in ax.lines] == ["quo = 0.3", "quo = 2 (failed)", "quo = 0.5"]


def test_a_sweep_has_a_row_for_each_combination_and_crosses_out_failures(ax, swept):
    cells = mj.plots.sweep(swept, ax, show="upper").images[0].get_array()
    assert cells[1, 2] == swept.best_upper.sel(first=1, second=3, quo=0.5)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["1, 0", "1, 3", "2, 0", "2, 3"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("quo", "first, second")
    assert ax.collections[0].get_offsets().tolist() == [[1, row] for row in range(4)]
    for text in ax.texts:
        column, row = text.get_position()
        assert float(text.get_text()) >= cells[row, column]


@pytest.mark.parametrize("show", ["gap", "relative_gap", "lower", "steps"])
@pytest.mark.parametrize(
    ("chosen", "shape", "failed"),
    [({"quo": 2.0}, (2, 2), 4), ({"first": 1, "second": 0, "quo": 0.3}, (1, 1), 0)],
)
def test_any_part_of_a_sweep_can_be_drawn(ax, swept, show, chosen, shape, failed):
    cells = mj.plots.sweep(swept.sel(chosen), ax, show=show).images[0].get_array()
    assert (cells.shape, np.ma.count_masked(cells)) == (shape, failed)


def test_a_sweeps_labels_stay_text(ax, runs, words):
    assert {"_$x^$", "$a_$"} <= set(words(mj.plots.sweep(runs.rename(solver="$a_$"), ax)))


def test_a_jobs_results_are_read_from_their_file(ax):
    data = xr.load_dataset(RESULTS)
    cells = mj.plots.sweep(RESULTS, ax).images[0].get_array()
    np.testing.assert_array_equal(cells.ravel(), (data.best_upper - data.best_lower).values.ravel())


@pytest.mark.parametrize("length", [0, 3, 100, -50])
def test_damaged_results_are_refused(length, tmp_path):
    (tmp_path / "results.nc").write_bytes(RESULTS.read_bytes()[:length])
    with pytest.raises(mj.InputError, match="damaged"):
        mj.plots.sweep(tmp_path)


def test_trial_size_says_which_bounds_it_shows(ax):
    best, test = mj.plan(0.1), mj.plan(0.1, rule="z-test")
    mj.plots.trial_size([best, test], ax)
    upper, end, lower, test_end, target = ax.lines
    # Stoye's formula gives 1/8 with one unit an arm, and about 0.087 with two.
    np.testing.assert_allclose(upper.get_xydata()[0], [2, 1 / 8])
    assert (upper.get_label(), end.get_xdata()[0]) == ("minimax (upper bounds): 4 units", 4)
    assert "lower bounds" in lower.get_label()
    assert lower.get_ydata().min() > target.get_ydata()[0] == 0.1 >= test_end.get_ydata()[0]


def test_a_plan_that_may_not_be_the_smallest_is_not_drawn_as_such(ax):
    mj.plots.trial_size(dataclasses.replace(mj.plan(0.1, rule="z-test"), fewest=None), ax)
    assert "lower, then upper bounds" in ax.lines[0].get_label()
    assert ax.get_title() == "A trial that meets the target"


def test_a_plan_for_no_trial_at_all(ax):
    assert mj.plots.trial_size(mj.plan(0.6), ax).lines[1].get_xdata().tolist() == [0]


def test_refusals(runs, swept, tmp_path):
    for draw, message in [
        (lambda: mj.plots.convergence(runs, by="time"), "by must be"),
        (lambda: mj.plots.convergence(swept, by="seconds"), "Only compare"),
        (lambda: mj.plots.convergence([]), "Expected solutions"),
        (lambda: mj.plots.convergence(runs[["lower"]]), "all its variables"),
        (lambda: mj.plots.convergence(runs.sel(step=[5, 9])), "every step"),
        (lambda: mj.plots.convergence(swept.sel(quo=2.0)), "nothing to draw"),
        (lambda: mj.plots.convergence(runs.isel(solver=[0] * 13)), "13 runs"),
        (lambda: mj.plots.sweep(runs, show="time"), "show must be"),
        (lambda: mj.plots.sweep(GAME), "Expected a dataset"),
        (lambda: mj.plots.sweep(tmp_path), "Cannot read"),
        (lambda: mj.plots.trial_size(0.01), "Expected a plan"),
    ]:
        with pytest.raises(mj.InputError, match=message):
            draw()
