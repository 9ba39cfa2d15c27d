"""Pictures. Each function draws on the matplotlib axes `ax`, or on new ones, and returns them."""

from mmrjax.plots.histories import convergence
from mmrjax.plots.plans import trial_size
from mmrjax.plots.rules import rule
from mmrjax.plots.surfaces import regret
from mmrjax.plots.sweeps import sweep

__all__ = ["convergence", "regret", "rule", "sweep", "trial_size"]
