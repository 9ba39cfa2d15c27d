"""The final check's allowance for rounding covers the sums that it takes."""

import pytest

import mmrjax as mj
from mmrjax.nature.grid import space


def test_a_weight_for_every_state_is_summed_axis_by_axis(monkeypatch: pytest.MonkeyPatch):
    grid = 200
    lengths = []
    summed_losses = space.summed_losses

    def counted(grid_space, states, weights):
        lengths.append(len(states))
        return summed_losses(grid_space, states, weights)

    monkeypatch.setattr(space, "summed_losses", counted)
    # This band has 601 states: few for its grid, but more than the two axes have together.
    game = mj.FixedAssignment((2, 3), where="mu1 - mu2 <= 0.005 and mu2 - mu1 <= 0.005")
    solution = mj.solve(game, mj.MirrorDescent(), grid=grid, max_steps=5)
    assert len(solution.prior.weights) > 2 * grid
    assert max(lengths, default=0) <= 2 * grid
