"""A solver as a user would write it, with the screen and symmetry."""

import jax.numpy as jnp

import mmrjax as mj


class LateAverages(mj.AbstractSolver):
    """Best replies, averaged with weights that grow as n ** (pace - 1)."""

    pace: float = 4.0

    def make_problem(self, game, grid):
        return self, mj.discretize(game, grid, symmetric=True, search="screened")

    def init(self, game):
        return game.start, jnp.zeros_like(game.start), game.nature.init(game)

    def step(self, game, state, n):
        rule, losses, memory = state
        weight = self.pace / (n + self.pace - 1)
        (worst,), upper, memory = game.nature.worst(game, rule, memory)
        losses += weight * (game.state_losses(worst) - losses)
        reply, lower = game.best_rule(losses)
        memory = game.nature.mixed(game, memory, reply, weight)
        state = rule + weight * (reply - rule), losses, memory
        return state, mj.Step(lower, upper, rule, mj.Visit(worst, weight))
