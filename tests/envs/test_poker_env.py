import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
import pytest
from open_spiel.python import observation
from scipy import stats

from ospiel_ext.core import random
from ospiel_ext.envs import episodes
from ospiel_ext.poker.envs.poker_env import poker_environment

KEY = jnp.asarray(random.key(0))


def by_suit(*groups):
    """The ranks that each suit has in each group of cards, whatever the suits are called."""
    return sorted(
        [sorted(card // 4 for card in group if card >= 0 and card % 4 == suit) for group in groups]
        for suit in range(4)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "python_flop_nlhe",
        "python_flop_limit_holdem",
        "python_flop_nlhe(abstraction=large)",
        "python_flop_nlhe(abstraction=0.1;0.33;3,stack=30,max_actions=3)",
        "python_preflop_nlhe(abstraction=small)",
        "python_preflop_nlhe(stack=11,max_actions=0,small_blind=2,big_blind=3)",
    ],
)
def test_agrees_with_the_pyspiel_game_at_every_step(name):
    game, rng, count = pyspiel.load_game(name), np.random.default_rng(0), 300
    env = poker_environment(game)
    observer = observation.make_observation(game, pyspiel.IIGObservationType(perfect_recall=True))

    @jax.jit
    def look(batch):
        views = env.player, env.legal, env.returns, env.depth, env.observe
        actions = env.rules.candidates(batch.betting, jnp)
        return [view(batch) for view in views], jnp.broadcast_to(actions, (count, env.num_actions))

    step, batch = jax.jit(env.step), jax.jit(env.reset)(KEY, jnp.arange(count))
    states = [game.new_initial_state() for _ in range(count)]
    decks = [iter(cards) for cards in batch.cards.tolist()]
    for _ in range(env.max_decisions + 1):
        (player, legal, returns, depth, ours), actions = jax.device_get(look(batch))
        indices = np.full(count, -1)
        for i, state in enumerate(states):
            while state.is_chance_node():
                state.apply_action(next(decks[i]))
            assert (player[i], depth[i]) == (state.current_player(), len(state.history()))
            assert actions[i][legal[i]].tolist() == state.legal_actions()
            assert returns[i].tolist() == state.returns()
            if not state.is_terminal():
                observer.set_from(state, state.current_player())
                seen = observer.dict
                hole, board = (np.flatnonzero(seen[x]) for x in ("private_cards", "board_cards"))
                assert by_suit(ours.cards[i, :2], ours.cards[i, 2:]) == by_suit(hole, board)
                np.testing.assert_array_equal(ours.bets[i] >= 0, seen["bet_occurred"].ravel())
                shares = np.maximum(ours.bets[i], 0)
                np.testing.assert_allclose(shares, seen["bet_pot_share"].ravel(), 1e-3)
                choices = np.flatnonzero(legal[i])
                indices[i] = rng.choice(choices[-2 * len(choices) // 3 :] if i % 2 else choices[:4])
                state.apply_action(actions[i, indices[i]])
        batch = step(KEY, batch, indices)
    assert all(state.is_terminal() for state in states)


@pytest.mark.slow
def test_deals_are_uniform_and_without_repeats():
    games = np.random.default_rng(0).integers(0, 2**31, 100_000)
    cards = np.asarray(
        poker_environment(pyspiel.load_game("python_preflop_nlhe")).reset(KEY, games).cards, int
    )
    assert (np.diff(np.sort(cards, axis=1), axis=1) > 0).all()
    for first, second in [(0, 1), (1, 2), (3, 8), (7, 8)]:
        counts = np.bincount(52 * cards[:, first] + cards[:, second], minlength=52 * 52)
        assert stats.chisquare(counts.reshape(52, 52)[~np.eye(52, dtype=bool)]).pvalue > 1e-3


@pytest.mark.parametrize("parameters", ["stack=12", "stack=12,abstraction=large"])
def test_random_actions_are_uniform_over_the_legal_ones(parameters):
    env = poker_environment(pyspiel.load_game(f"python_flop_nlhe({parameters})"))
    games = jnp.arange(27_720)

    @jax.jit
    def draw(batch):
        legal = env.legal(batch)
        return legal[0], episodes.sample_actions(env, KEY, games, batch, jnp.float32(legal.T))

    batch, apply = jax.jit(env.reset)(KEY, games), jax.jit(env._apply)
    for action in (1, 1, 8, 12, 1):
        legal, drawn = jax.device_get(draw(batch))
        expected = legal * len(games) / legal.sum()
        np.testing.assert_allclose(np.bincount(drawn, minlength=len(legal)), expected, rtol=0.01)
        batch = apply(batch, jnp.full(len(games), action))
