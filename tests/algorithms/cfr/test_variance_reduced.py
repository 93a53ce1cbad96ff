"""Outcome sampling with the baselines of VR-MCCFR."""

import numpy as np
import pyspiel
import pytest

import ospiel_ext
from ospiel_ext.algorithms.cfr import iteration
from ospiel_ext.algorithms.cfr.estimators import Profile
from ospiel_ext.algorithms.cfr.variance_reduced import BASELINES
from ospiel_ext.core import random, x64
from tests import toy_games

FULL = {"sampling": "variance_reduced", "full_baselines": True}


def regrets(solver, player, extras, seed):
    """Returns [S] a batch's sampled regrets against the current strategy, and the new extras."""
    form, estimator = solver.algorithm.sequence_form, solver.algorithm.estimator
    state = solver.state.tables
    with x64():
        profile = Profile([own.strategy for own in state], iteration.current_plans(form, state))
        found = iteration.separate_estimates(estimator, form, [random.key(seed)] * 3)
        found, treeplex = found(player, profile, extras), form.treeplexes[player]
        flat = treeplex.join(treeplex.regrets(found.utilities, state[player].strategy))
    return np.asarray(flat)[solver.algorithm.compiled.sequence_indices[player]], found.extras


@pytest.mark.slow
@pytest.mark.optimized
@pytest.mark.parametrize(
    ("name", "player"), [("skewed", 0), ("skewed", 1), ("kuhn_poker(players=3)", 1)]
)
def test_the_regrets_are_unbiased_whatever_the_baselines(name, player):
    game = toy_games.load(name)
    solver = ospiel_ext.make_solver("mccfr", game, batch_size=200_000, **FULL)
    solver.run(2)
    exact = toy_games.counterfactual_regrets(game, solver.current_policy(), player)
    keys = solver.algorithm.compiled.information_states[player].keys
    expected = np.concatenate([list(exact[key].values()) for key in keys])
    wrong = np.random.default_rng(0).normal(size=len(solver.state.tables[player].extras[BASELINES]))
    found, _ = regrets(solver, player, {BASELINES: wrong}, 1)
    np.testing.assert_allclose(found, expected, atol=0.02 * abs(expected).max())


@pytest.mark.slow
def test_the_further_baselines_lower_the_variance():
    def variance(**options):
        game = pyspiel.load_game("leduc_poker")
        solver = ospiel_ext.make_solver("mccfr", game, batch_size=2000, **options)
        extras, samples = solver.state.tables[0].extras, []
        for seed in range(80):
            sample, extras = regrets(solver, 0, extras, seed)
            samples.append(sample)
        return np.var(samples[40:], axis=0).sum()

    assert variance(**FULL) < 0.9 * variance(sampling="variance_reduced", merge_traversals=False)


@pytest.mark.slow
@pytest.mark.learning
def test_a_checkpoint_keeps_the_baselines(tmp_path):
    whole = ospiel_ext.make_solver("mccfr", pyspiel.load_game("kuhn_poker"), batch_size=20, **FULL)
    whole.run(5)
    whole.save(tmp_path / "checkpoint")
    for solver in (whole, resumed := ospiel_ext.load_solver(tmp_path / "checkpoint")):
        solver.run(500)
    assert resumed.exploitability() == whole.exploitability() < 0.05
    with pytest.raises(ospiel_ext.Error, match="only with sampling=variance_reduced"):
        ospiel_ext.make_solver("mccfr", whole.game, full_baselines=True)
