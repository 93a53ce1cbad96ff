"""DNCFR on the visited states alone."""

import jax
import numpy as np
import pyspiel
import pytest
from open_spiel.python.algorithms import exploitability
from scipy import stats

import ospiel_ext
from ospiel_ext.algorithms.dncfr import visited
from ospiel_ext.core import random
from ospiel_ext.poker.networks import bets_lstm, cards
from ospiel_ext.trees.compiled import compile_game
from tests import small_decks, toy_games

KUHN = pyspiel.load_game("kuhn_poker")
LEDUC = pyspiel.load_game("python_no_limit_leduc(stack=3)")
SMALL = toy_games.SMALL_VISITED


def make(game, **options):
    return ospiel_ext.make_solver("dncfr", game, **SMALL | options)


def shaken(params, seed=0):
    rng = np.random.default_rng(seed)
    return jax.tree.map(lambda x: x + np.float32(rng.normal(0, 0.2, x.shape)), params)


def with_random_regrets(solver):
    def changed(player, learner):
        params = shaken(learner.network.params, player)
        return learner._replace(network=learner.network._replace(params=params))

    return solver.state._replace(regrets=[changed(*x) for x in enumerate(solver.state.regrets)])


@pytest.mark.slow
@pytest.mark.parametrize("baseline", [False, True])
def test_the_visits_sum_to_the_counterfactual_regrets(baseline):
    """With one of two actions followed, half of the traversals reach a second decision."""
    solver = make(KUHN, k=1, batch_size=4000, baseline=baseline)
    algorithm = solver.algorithm
    state = with_random_regrets(solver)
    exact = toy_games.counterfactual_regrets(KUHN, algorithm.current_policy(state), 0)
    keys = compile_game(KUHN).information_states[0].keys
    expected = [np.array([*exact[key].values()]) / (2 if len(key) > 1 else 1) for key in keys]
    params = [learner.network.params for learner in state.regrets]
    samples = np.zeros((40, len(keys), 2))
    for number, sums in enumerate(samples):
        ((batch, _),) = algorithm.collector.collect(params, random.key(number), 0, 1)
        visits, valid = jax.device_get(batch.regrets)
        np.add.at(sums, visits.observation[valid], visits.regrets[valid] / 4000)
    assert (abs(samples.mean(axis=0) - expected) <= 5 * stats.sem(samples) + 1e-6).all()
    assert stats.sem(samples).max() < 0.04 * np.abs(expected).max()


@pytest.mark.slow
@pytest.mark.learning
@pytest.mark.optimized
def test_the_average_network_learns_the_average_that_is_weighted_by_own_reach():
    solver = make(KUHN, batch_size=4000, gamma=0, learning_rate=0.1, average_max_epochs=1)
    algorithm = solver.algorithm
    fitter = visited._for_player(algorithm._average_fitter, 0)
    learner = solver.state.averages[0]
    state = with_random_regrets(solver)
    other = state.regrets[1].network.params

    def playing(bet):
        head = {"kernel": 0 * other["params"]["head"]["kernel"], "bias": np.float32([1 - bet, bet])}
        return {"params": other["params"] | {"head": head}}

    for t in range(300):
        params = [playing(0.9 if t % 2 else 0.1), other]
        ((batch, _),) = algorithm.collector.collect(params, random.key(t), 1, 1)
        learner, _ = fitter.fit(learner, batch.strategies)
    table = algorithm.policy(state._replace(averages=[learner, state.averages[1]])).to_tabular()
    # After a pass and a bet, the strategy that usually passes has nine tenths of the weight.
    assert table.policy_for_key("1")[1] == pytest.approx(0.5, abs=0.04)
    assert table.policy_for_key("1pb")[1] == pytest.approx(0.9 * 0.1 + 0.1 * 0.9, abs=0.04)


@pytest.mark.slow
@pytest.mark.learning
@pytest.mark.optimized
def test_no_limit_leduc_is_learned_without_its_tree_and_a_run_resumes(tmp_path, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr("ospiel_ext.poker.compiled.poker_tree", None)
        patched.setattr(visited, "compile_if_small", None)
        solver = make(LEDUC, width=32, batch_size=2000, train_batch_size=256)
        solver.run(40)
        solver.save(tmp_path / "run")
    resumed = ospiel_ext.load_solver(tmp_path / "run")
    for each in (solver, resumed):
        each.run(1)
    assert resumed.exploitability() == solver.exploitability() < 0.1
    ospiel_ext.save_policy(solver.average_policy(), tmp_path / "policy.npz")
    policy = ospiel_ext.load_policy(tmp_path / "policy.npz")
    assert policy.config.network == "bets_lstm"
    by_openspiel = exploitability.exploitability(LEDUC, policy)
    assert by_openspiel == pytest.approx(solver.exploitability(), abs=1e-6)


def test_the_state_grows_with_the_stack_only_by_the_networks_outputs():
    small, large = (
        make(pyspiel.load_game(f"python_no_limit_leduc(stack={stack})"), baseline=False)
        for stack in (5, 500)
    )
    per_action = 4 * (SMALL["width"] + 1)
    growth = visited.num_parameters(large.state) - visited.num_parameters(small.state)
    assert growth == 495 * per_action


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "test_one_suit(stack=7,abstraction=large)",
        "kuhn_poker(players=3)",
        "phantom_ttt",
        "phantom_ttt(obstype=reveal-numturns)",
    ],
)
def test_it_runs_in_holdem_with_three_players_and_on_the_host(name, tmp_path):
    game = small_decks.load(name) if name.startswith("test") else pyspiel.load_game(name)
    solver = make(game, batch_size=20, k=1)
    solver.run(2)
    state = game.new_initial_state()
    while state.is_chance_node():
        state.apply_action(state.legal_actions()[0])
    for number, policy in enumerate([solver.average_policy(), solver.current_policy()]):
        ospiel_ext.save_policy(policy, tmp_path / f"{number}.npz")
        play = ospiel_ext.load_policy(tmp_path / f"{number}.npz").action_probabilities(state)
        assert play == pytest.approx(policy.action_probabilities(state))
        assert sum(play.values()) == pytest.approx(1)
        assert len(set(play.values())) > 1


def test_the_lstm_reads_the_latest_actions_with_their_totals_turns_and_rounds():
    game = pyspiel.load_game("python_no_limit_leduc(stack=16)")
    state = game.new_initial_state()
    for action in [0, 2, 1, 2, 4, 1, 4, 8]:
        state.apply_action(action)
    inputs = np.log2(1 + np.float32([state.information_state_tensor()]))
    body = bets_lstm.bets_lstm(8, ospiel_ext.poker.poker_forms(game).simulator())
    came, actions = body._latest_actions(inputs[:, 14:])
    assert came[:, 0].tolist() == [0, 1, 1, 1, 1, 1]
    _, is_raise, _, total, turn, round_ = np.array(actions[1:, :, 0]).T
    np.testing.assert_allclose((total + 1) / 2 * 16, [1, 2, 4, 4, 8], rtol=1e-5)
    assert is_raise.tolist() == [0, 1, 1, 0, 1]
    assert turn.tolist() == [-1, 1, -1, 1, -1]
    assert round_.tolist() == [-1, -1, -1, -1, 1]


def test_the_network_gives_the_same_outputs_when_cards_and_bets_are_read_apart():
    algorithm = make(pyspiel.load_game("python_flop_nlhe(abstraction=small)")).algorithm
    model = algorithm._average_model
    params = shaken(model.initial_params(random.key(0)))
    inputs = np.float32(np.random.default_rng(0).random((3, model.num_inputs)) < 0.3)
    inputs[:, 149:] = inputs[0, 149:]
    terms = cards.separate_terms(model, params, inputs[:, :149], inputs[:1, 149:])
    apart = cards.outputs_of_terms(model, params, terms[0], terms[1][0])
    np.testing.assert_allclose(apart, model.outputs(params, inputs), atol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regret_store": "table"}, "a preset other than visited"),
        ({"ranges": True}, "a preset other than visited"),
        ({"train_batch_size": None}, "Give a train_batch_size"),
        ({"network": "bets_lstm"}, "Use lstm or mlp"),
        ({"preset": "cpu", "baseline": True}, "preset=visited"),
    ],
)
def test_what_cannot_work_is_refused(options, message):
    with pytest.raises(ospiel_ext.Error, match=message):
        make(KUHN, **options)


def test_a_game_with_one_player_is_refused():
    with pytest.raises(ospiel_ext.Error, match="has one player"):
        make(pyspiel.load_game("catch(rows=3,columns=3)"), accept="observations")
