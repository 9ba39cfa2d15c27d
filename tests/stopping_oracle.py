"""Trials that may stop early, from first principles. Nothing here uses hypergeometric chances."""

import itertools

import numpy as np
from scipy import integrate, optimize, signal, sparse, special, stats


def stopping_losses(gaps, sizes, unit_cost=0, population=None):
    """Each choice's loss on stopping with these sizes. `gaps` has the choices on its last axis."""
    units = sum(sizes)
    if population is not None:
        in_the_trial = gaps[..., : len(sizes)] @ np.array(sizes, float)
        gaps = (in_the_trial[..., None] + (population - units) * gaps) / population
    return gaps + unit_cost * units


def plain_gaps(means):
    means = np.asarray(means)
    return means.max(-1, keepdims=True) - means


def increments(looks):
    return np.diff(looks, axis=0, prepend=0)


def stopping_chances(tables, looks, means):
    """The chance of stopping at each look with each choice, by carrying the counts forward."""
    running = np.ones((1,) * len(looks[0]))
    chances = []
    for table, added in zip(tables, increments(looks)):
        step = np.ones(())
        for size, mean in zip(added, means):
            step = np.multiply.outer(step, stats.binom.pmf(np.arange(size + 1), size, mean))
        joint = signal.convolve(running, step, method="direct")[..., None] * table
        chances.append(joint.reshape(-1, joint.shape[-1]).sum(0)[:-1])
        running = joint[..., -1]
    return np.array(chances)


def regret(tables, looks, means, gaps=None, **costs):
    gaps = plain_gaps(means) if gaps is None else gaps
    losses = [stopping_losses(gaps, sizes, **costs) for sizes in looks]
    return (stopping_chances(tables, looks, means) * losses).sum()


def expected_units(tables, looks, means):
    return stopping_chances(tables, looks, means).sum(1) @ np.sum(looks, axis=1)


def _tree(looks, states, choices):
    """The sequence form over whole histories, which remember every look's own counts.

    It gives the flow equations, and for each look its stopping columns and its histories' chances.
    """
    rows, columns, entries, right = [], [], [], []
    stops = []
    parents = [(None, np.ones(len(states)))]
    count = 0
    for look, added in enumerate(increments(looks)):
        nodes = []
        for parent, before in parents:
            for counts in itertools.product(*(range(size + 1) for size in added)):
                chance = before * stats.binom.pmf(counts, added, states[:, : len(added)]).prod(1)
                actions = choices if look == len(looks) - 1 else choices + 1
                own = list(range(count, count + actions))
                count += actions
                linked = own if parent is None else [*own, parent]
                rows += [len(right)] * len(linked)
                columns += linked
                entries += [1] * actions + [-1] * (len(linked) - actions)
                right.append(float(parent is None))
                stops.append((look, own[:choices], chance))
                nodes.append((own[-1], chance))
        parents = nodes
    return sparse.csr_array((entries, (rows, columns)), (len(right), count + 1)), right, stops


def _least(flow, right, upper_rows, bounds):
    objective = np.eye(flow.shape[1])[-1]
    found = optimize.linprog(objective, upper_rows, bounds, flow, right)
    assert found.status == 0
    return found.fun


def minimax_value(looks, states, gaps, **costs):
    """By one linear program. Its last variable is the worst case."""
    flow, right, stops = _tree(looks, states, gaps.shape[1])
    regrets = np.zeros((len(states), flow.shape[1]))
    for look, columns, chance in stops:
        regrets[:, columns] = chance[:, None] * stopping_losses(gaps, looks[look], **costs)
    regrets[:, -1] = -1
    return _least(flow, right, regrets, np.zeros(len(states)))


def fewest_units(looks, states, target):
    """The least worst expected units, if regret is at most `target` in all the `states`."""
    flow, right, stops = _tree(looks, states, states.shape[1])
    regrets, units = np.zeros((2, len(states), flow.shape[1]))
    for look, columns, chance in stops:
        regrets[:, columns] = chance[:, None] * plain_gaps(states)
        units[:, columns] = chance[:, None] * sum(looks[look])
    units[:, -1] = -1
    return _least(flow, right, np.vstack([regrets, units]), np.repeat([target, 0], len(states)))


def simulated(rule, looks, means, trials, sd=None, seed=0):
    """Each simulated trial's choice, and the units that it used."""
    rng = np.random.default_rng(seed)
    totals = np.zeros((trials, len(means)))
    choice = np.full(trials, -1)
    units = np.zeros(trials)
    for look, (sizes, added) in enumerate(zip(looks, increments(looks))):
        if sd is None:
            totals += rng.binomial(added, means, totals.shape)
            chances = rule(totals.astype(int), look)
        else:
            totals += rng.normal(added * means, sd * np.sqrt(added), totals.shape)
            chances = rule(totals / sizes, look)
        action = (rng.random((trials, 1)) > chances.cumsum(1)[:, :-1]).sum(1)
        stops = (choice < 0) & (action < chances.shape[1] - 1)
        choice[stops] = action[stops]
        units[stops] = sum(sizes)
    assert choice.min() >= 0
    return choice, units


def two_look_exits(errors, low, high, threshold, effect):
    """The chances of stopping below and above at each of two looks, with these standard errors."""
    first, last = errors
    early = stats.norm(effect, first)
    # Given the first lead, the last is normal, and has moved towards the effect.
    share = (last / first) ** 2
    spread = last * np.sqrt(1 - share)

    def ends_below(lead):
        expected = effect + share * (lead - effect)
        density = np.exp(-(((lead - effect) / first) ** 2) / 2) / (first * np.sqrt(2 * np.pi))
        return density * special.ndtr((threshold - expected) / spread)

    below = integrate.quad(ends_below, low, high, epsabs=1e-13, epsrel=1e-13)[0]
    going_on = early.cdf(high) - early.cdf(low)
    return np.array([[early.cdf(low), early.sf(high)], [below, going_on - below]])
