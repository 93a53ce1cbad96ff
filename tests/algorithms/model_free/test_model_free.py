"""The estimators of the model-free regret methods, against exact values from pyspiel's states."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
import pytest
from open_spiel.python.algorithms import expected_game_score

import ospiel_ext
from ospiel_ext.algorithms.deep_cfr import regressions
from ospiel_ext.algorithms.deep_cfr.collection import MaskedSamples
from ospiel_ext.algorithms.deep_cfr.objectives import Sample
from ospiel_ext.core import random
from ospiel_ext.envs.factory import make_environment
from ospiel_ext.networks import buffers
from ospiel_ext.trees.compiled import compile_game
from tests import toy_games
from tests.toy_games import MODEL_FREE, SMALL_MODEL_FREE

KUHN = pyspiel.load_game("kuhn_poker")
EPISODES = 100_000


@functools.cache
def fixed_play(name):
    """Returns a solver whose players mix every action, and whose history value has learned that."""
    solver = ospiel_ext.make_solver(name, KUHN, **SMALL_MODEL_FREE)
    state, rng = solver.state, np.random.default_rng(0)
    for own in state.regrets:
        head = own.train_state.params["params"]["head"]
        head |= {"bias": head["bias"] + 1, "kernel": jnp.float32(rng.normal(0, 0.2, (16, 2)))}
    for t in range(1, 60):
        solver.algorithm.traverse(state, t % 2, t, False)
    return solver


def sampled(solver, player, of_values=None):
    """Returns the rows, the regrets and the importance weights of the player's samples."""
    state, collector = solver.state, solver.algorithm.parts.collector
    snapshots = [state.playing(), of_values or state.values[0].train_state.params]
    batches = collector.collect(snapshots, random.key(5), player, 1, EPISODES)
    items, valid = jax.tree.map(lambda *x: np.concatenate(x), *(b.regrets for b, _ in batches))
    weights = np.ones(len(valid)) if items.log_weight is None else np.exp(items.log_weight)
    return items.observation[valid], items.values[valid], weights[valid]


def exact(solver, player):
    """Returns [I, A] the counterfactual regrets, and [I] the reach by chance and the opponent."""
    policy, keys = (
        solver.current_policy(),
        solver.algorithm.compiled.information_states[player].keys,
    )
    regrets, reach = toy_games.counterfactual_regrets(KUHN, policy, player), dict.fromkeys(keys, 0)
    for state in toy_games.all_states(KUHN):
        if state.current_player() == player:
            history, chance = state.history(), 1 / 6
            for i in range(3 - player, len(history), 2):
                before = toy_games.after(KUHN, *history[:i])
                chance *= policy.action_probabilities(before)[history[i]]
            reach[state.information_state_string()] += chance
    return np.array([list(regrets[key].values()) for key in keys]), np.array(list(reach.values()))


def totals(rows, values):
    return np.stack([np.bincount(rows, column) for column in values.T], axis=1)


def untrained(solver):
    return jax.tree.map(jnp.zeros_like, solver.state.values[0].train_state.params)


@pytest.mark.parametrize("player", [0, 1])
def test_dreams_weighted_regrets_are_unbiased_whatever_the_baseline(player):
    solver = fixed_play("dream")
    regrets, _ = exact(solver, player)
    assert abs(regrets).max() > 0.1
    wrong = jax.tree.map(lambda x: -x, solver.state.values[0].train_state.params)
    for of_values in (None, untrained(solver), wrong):
        rows, values, weights = sampled(solver, player, of_values)
        found = totals(rows, values * weights[:, None]) / EPISODES
        np.testing.assert_allclose(found, regrets, atol=0.008)


@pytest.mark.parametrize(("name", "tolerance"), [("vr_deep_dcfr_plus", 0.04), ("escher", 0.1)])
@pytest.mark.parametrize("player", [0, 1])
def test_unweighted_regrets_are_the_exact_ones_over_the_others_reach(name, tolerance, player):
    solver = fixed_play(name)
    (regrets, reach), (rows, values, weights) = exact(solver, player), sampled(solver, player)
    assert (weights == 1).all()
    means = totals(rows, values) / np.bincount(rows)[:, None]
    np.testing.assert_allclose(means, regrets / reach[:, None], atol=tolerance)


def test_escher_reads_its_regrets_from_the_history_value_alone():
    solver = fixed_play("escher")
    assert not sampled(solver, 0, untrained(solver))[1].any()


@pytest.mark.learning
def test_the_baseline_lowers_the_variance():
    def variance(of_values):
        rows, values, _ = sampled(solver, 0, of_values)
        return ((values - (totals(rows, values) / np.bincount(rows)[:, None])[rows]) ** 2).mean()

    solver = fixed_play("dream")
    assert variance(None) < 0.4 * variance(untrained(solver))


def test_expected_sarsa_learns_the_value_of_each_history():
    solver = fixed_play("escher")
    policy, params = solver.current_policy(), solver.state.values[0].train_state.params
    for state in (s for s in toy_games.all_states(KUHN) if s.current_player() >= 0):
        inputs = np.float32(
            [*state.information_state_tensor(0), *state.information_state_tensor(1)]
        )
        inputs = np.append(inputs, np.eye(2, dtype="f")[state.current_player()])[None]
        found = solver.algorithm._values.unit * solver.algorithm._values.model.outputs(
            params, inputs
        ).reshape(2, 2)
        expected = [expected_game_score.policy_value(state.child(a), [policy] * 2) for a in (0, 1)]
        np.testing.assert_allclose(found, expected, atol=0.25)


def test_a_discounted_fit_adds_the_new_regrets_to_the_positive_old_ones():
    solver = ospiel_ext.make_solver("vr_deep_dcfr_plus", KUHN, **SMALL_MODEL_FREE)
    kind, before = solver.algorithm.parts.regrets, solver.state.regrets[0].train_state
    before.params["params"]["head"]["bias"] += jnp.array([2.0, -3.0])
    rows, new = np.arange(6, dtype=np.int32), np.tile(np.float32([-0.5, 0.25]), (6, 1))
    sample = Sample(rows, new, None, rows * 0 + 2)
    latest = buffers.empty(solver.algorithm.mesh, sample, 6)
    latest = regressions.add(kind, latest, MaskedSamples(sample, rows >= 0), random.key(0), 0)
    sources = regressions.Sources(None, latest, before.params)
    after, _ = regressions.fit(kind, before, sources, random.key(0), 2, 1500, 0)
    found = kind.model.outputs(after.params, kind.env.tables[0].decisions.inputs)
    # Outputs are in eighths of the range, 0.5. At t = 2 the discount is 4 / (4 + 1.5).
    np.testing.assert_allclose(found, np.tile([2 - 1, 0 + 0.5], (6, 1)) * 4 / 5.5, atol=0.02)


def test_predictive_play_matches_the_positive_sums_plus_the_prediction():
    solver = ospiel_ext.make_solver("vr_deep_pdcfr_plus", KUHN, **SMALL_MODEL_FREE)
    state = solver.state
    for networks, bias in (state.regrets, [2.0, -3.0]), (state.predictions, [-1.0, 3.0]):
        networks[0].train_state.params["params"]["head"]["bias"] += jnp.array(bias)
    played = solver.current_policy().action_probabilities(toy_games.after(KUHN, 0, 1))
    assert played == pytest.approx({0: 0.25, 1: 0.75})


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dream", "vr_deep_dcfr_plus"])
def test_training_reads_no_state_that_was_not_played(name, monkeypatch):
    """With one episode each, the networks are the same whatever the other states' inputs are."""
    options = SMALL_MODEL_FREE | {"batch_size": 1, "average": "policy_network"}

    def trained():
        solver = ospiel_ext.make_solver(name, KUHN, **options)
        solver.run(1)
        return solver.state

    def altered(*arguments, **named):
        env, tables = make_environment(*arguments, **named), []
        for table, own in zip(env.tables, seen, strict=True):
            inputs = np.asarray(table.decisions.inputs) + 9 * ~np.isin(np.arange(6), own)[:, None]
            tables.append(
                dataclasses.replace(table, decisions=table.decisions._replace(inputs=inputs))
            )
        return dataclasses.replace(env, tables=tuple(tables))

    first = trained()
    moves = first.values[0].buffer
    played = np.asarray(moves.items.history[: int(moves.size)])
    env = make_environment(KUHN, compile_game(KUHN), standardize=False, histories=True)
    views = np.asarray(env.view_inputs)[played.ravel()]
    seen = [
        [i for i, row in enumerate(table.decisions.inputs) if (views == row).all(axis=1).any()]
        for table in env.tables
    ]
    assert sum(map(len, seen)) < 10
    monkeypatch.setattr("ospiel_ext.algorithms.neural_config.make_environment", altered)
    jax.tree.map(np.testing.assert_array_equal, first.playing(), trained().playing())


@pytest.mark.slow
def test_an_enumerated_game_shows_what_the_host_does():
    game = pyspiel.load_game("python_no_limit_leduc(stack=3)")
    shown = []
    for compiled in (compile_game(game), None):
        env = make_environment(game, compiled, standardize=False, histories=True)
        with env.running():
            states = env.reset(random.key(0), jnp.arange(500))
            states = env.step(random.key(0), states, jnp.full(500, 3))
            own = env.decision(env.observe(states), 1).inputs
            both = np.hstack([own, env.history_inputs(env.observe_history(states))])
        shown.append(np.unique(both.astype(np.float16), axis=0))
    assert len(shown[0]) == 30
    np.testing.assert_array_equal(*shown)


@pytest.mark.slow
@pytest.mark.learning
@pytest.mark.parametrize("name", MODEL_FREE)
def test_the_papers_settings_learn_at_a_small_size(name):
    small = {k: x for k, x in SMALL_MODEL_FREE.items() if k != "train_steps"} | {"num_layers": 2}
    small |= {"policy_train_steps": 30} if name != "dream" else {}
    solver = ospiel_ext.make_solver(name, KUHN, preset="paper", train_steps=60, **small)
    solver.run(15)
    assert solver.exploitability() < 0.5 * 11 / 24  # half of uniform play's


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"policy_train_steps": 5}, "only with average=policy_network"),
        ({"exploration": 0}, "from 0.01 to 1"),
    ],
)
def test_bad_options_name_their_remedy(options, message):
    with pytest.raises(ospiel_ext.Error, match=message):
        ospiel_ext.make_solver("dream", KUHN, **options)
