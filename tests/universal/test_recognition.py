"""The native games and their environment against OpenSpiel's own, hand by hand."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import phevaluator
import pyspiel
import pytest
from scipy import stats

from ospiel_ext.core import random
from ospiel_ext.envs import encodings
from ospiel_ext.envs.factory import make_environment
from ospiel_ext.inspection import first_decision
from ospiel_ext.poker.envs import poker_observation, rank_percentiles
from ospiel_ext.poker.games.universal.recognition import native_game
from tests.toy_games import LIMIT_HOLDEM
from tests.universal_games import FHP, generated, subgame, universal

KEY = jnp.asarray(random.key(0))


def action_in(state, rng):
    """Folds are rare and the ends of a range common, so that hands go far."""
    legal = state.legal_actions()
    if state.is_chance_node():
        return rng.choice(legal)
    choices = [*legal[:3], legal[-1], rng.choice(legal), *legal[1:3], 1, 1]
    return rng.choice(choices[rng.random() < 0.7 :])


def assert_same_hand(theirs, ours, rng, names):
    game, decisions = ours.get_game(), 0
    while not theirs.is_terminal():
        assert ours.current_player() == theirs.current_player()
        assert ours.legal_actions() == theirs.legal_actions(), theirs
        if not theirs.is_chance_node():
            moves = tuple(m.action for m in theirs.full_history() if m.player >= 0)
            assert names.setdefault(game.describe_moves(ours.position), moves) == moves
            assert ours.position.betting.num_actions < game.rules.max_round_length
            decisions += 1
        theirs.apply_action(action := int(action_in(theirs, rng)))
        ours.apply_action(action)
    assert ours.is_terminal()
    assert ours.returns() == theirs.returns(), theirs
    assert decisions <= game.max_game_length()


@pytest.mark.slow
def test_generated_games_agree_hand_by_hand():
    rng = np.random.default_rng(0)
    for seed in range(150):
        native, names = native_game(game := generated(seed)), {}
        if native is None:
            with pytest.raises(pyspiel.SpielError, match="isValidAction"):
                first_decision(game).child(4)
            continue
        for _ in range(20):
            assert_same_hand(game.new_initial_state(), native.new_initial_state(), rng, names)


@pytest.mark.parametrize("betting", [{"betting": "limit"}, {"bettingAbstraction": "fullgame"}])
def test_a_round_ends_after_64_actions(betting):
    game = universal(blind="1 1", stack="200 200", **betting)
    for opening in ([], [1]):
        states = [own.new_initial_state() for own in (game, native_game(game))]
        for action, state in itertools.product([0, 1, *opening], states):
            state.apply_action(action)
        while len(legal := states[0].legal_actions()) > 2 or legal[-1] > 1:
            for state in states:
                state.apply_action(min(action for action in legal if action > 1))
        assert states[1].legal_actions() == [0, 1]
        assert len(states[1].history()) == 2 + 63


@pytest.mark.parametrize("kind", ["fcpa", "fchpa", "fullgame", "fc", "limit"])
@pytest.mark.parametrize(("board", "pot"), [("7s9h9c", 200), ("Ts6hAh7c", 478), ("JsKs5cQs7d", 0)])
def test_subgames_agree_hand_by_hand(kind, board, pot):
    changes = {"stack": "900 1300", "bettingAbstraction": kind, "firstPlayer": "2 1 2 2"}
    if kind == "limit":
        changes = {"betting": "limit", "raiseSize": "9 20 30 40", "maxRaises": "2 2 1 3"}
    native, rng = native_game(game := subgame(board, pot, **changes)), np.random.default_rng(0)
    for _ in range(60):
        theirs = game.new_initial_state()
        for _ in range(4):
            theirs.apply_action(rng.choice(theirs.legal_actions()))
        ours = native.native_state(theirs)
        assert str(native.original_state(ours).information_state_string()) == (
            theirs.information_state_string()
        )
        assert_same_hand(theirs, ours, rng, {})


@pytest.mark.parametrize(
    "changes",
    [
        {"numPlayers": 3, "blind": "1 2 0", "stack": "9 9 9"},
        {"betting": "limit", "bettingAbstraction": "fullgame"},
        {"betting": "limit", "raiseSize": "0 2"},
        {"stack": "100 1200"},
        {"numHoleCards": 3, "numBoardCards": "3 4"},
        {"potSize": 400},
        {"boardCards": "2c"},
    ],
)
def test_other_games_are_not_recognised(changes):
    assert native_game(universal(**changes)) is None


def card_sets(native, state):
    """The player's cards and each deal's, by suit, whatever the suits are called."""
    cards = [native.cards[m.action] for m in state.full_history() if m.player < 0]
    own = native.hole(cards, state.current_player())
    return own + cards[2 * native.num_hole_cards :]


def by_suit(cards, sizes):
    groups = np.split(np.array(cards), np.cumsum(sizes[:-1]))
    return sorted(
        [sorted(x // 4 for x in own.tolist() if x >= 0 and x % 4 == suit) for own in groups]
        for suit in range(4)
    )


@pytest.mark.parametrize("seed", [LIMIT_HOLDEM, 1, 2, 3, 5, 7, 12, 20])
def test_the_environment_agrees_at_every_step(seed):
    game = pyspiel.load_game(seed) if isinstance(seed, str) else generated(seed)
    native, rng, count = native_game(game), np.random.default_rng(0), 100
    encoding = "paper" if seed == LIMIT_HOLDEM else "game"
    env = make_environment(native, encoding=encoding, hand_strength=False)

    @jax.jit
    def look(batch):
        views = env.player, env.legal, env.returns, env.depth, env.observe
        return [view(batch) for view in views], env.decision(env.observe(batch), 0).inputs

    step, batch = jax.jit(env.step), jax.jit(env.reset)(KEY, jnp.arange(count))
    states = [game.new_initial_state() for _ in range(count)]
    decks = [map(native.cards.index, cards) for cards in batch.cards.tolist()]
    for _ in range(env.max_decisions + 1):
        (player, legal, returns, depth, seen), inputs = jax.device_get(look(batch))
        actions = np.full(count, -1)
        for i, state in enumerate(states):
            while state.is_chance_node():
                state.apply_action(next(decks[i]))
            assert (player[i], depth[i]) == (state.current_player(), len(state.history()))
            assert np.flatnonzero(legal[i]).tolist() == state.legal_actions()
            assert returns[i].tolist() == state.returns()
            if state.is_terminal():
                continue
            assert by_suit(seen.cards[i], env.groups) == by_suit(
                card_sets(native, state), env.groups
            )
            if encoding == "paper":
                expected = encodings.encoding(game, "paper").read(state, player[i])
                np.testing.assert_array_equal(inputs[i], expected)
            actions[i] = action_in(state, rng)
            state.apply_action(actions[i])
        batch = step(KEY, batch, actions)
    assert all(state.is_terminal() for state in states)


@pytest.mark.slow
def test_a_new_seed_deals_only_the_cards_that_are_not_shown():
    game = universal(numRounds=3, numBoardCards="1 1 1", numSuits=2, numRanks=4)
    env, games = make_environment(native_game(game)), jnp.zeros(8000, jnp.int32)
    before = env.reset(KEY, games)
    for _ in range(2):
        before = env.step(KEY, before, games + 1)
    numbers = np.random.default_rng(0).integers(0, 2**31, len(games))
    after = np.asarray(env.reseed(KEY, before, numbers, games == 0).cards)
    np.testing.assert_array_equal(after[:, :4], before.cards[:, :4])
    cards, counts = np.unique(after[:, 4], return_counts=True)
    assert sorted([*cards, *after[0, :4]]) == [0, 1, 4, 5, 8, 9, 12, 13]
    assert stats.chisquare(counts).pvalue > 1e-3


def test_renamed_suits_give_one_observation():
    rng, groups = np.random.default_rng(0), (2, 3, 1, 1)
    cards = np.array([rng.choice(16, 7, replace=False) for _ in range(2000)])
    one, other = (
        np.split(np.asarray(poker_observation.relabelled(own, groups)), [2, 5, 6], axis=1)
        for own in (cards, cards & ~3 | np.array([2, 0, 3, 1])[cards & 3])
    )
    for first, second in zip(one, other, strict=True):
        np.testing.assert_array_equal(np.sort(first), np.sort(second))


@pytest.mark.parametrize("size", [3, 4, 5])
def test_a_percentile_by_ranks_is_near_the_true_one(size):
    rng, errors = np.random.default_rng(0), []
    cards = np.array([rng.choice(52, 2 + size, replace=False) for _ in range(60)])
    table = rank_percentiles.rank_table(tuple(range(52)), 2, size)
    ours = rank_percentiles.percentile(jax.device_put(table), cards[:, :2], cards[:, 2:])
    for own, found in zip(cards.tolist(), ours.tolist(), strict=True):
        others = itertools.combinations(set(range(52)) - set(own), 2)
        ranks = [phevaluator.evaluate_cards(*hole, *own[2:]) for hole in others]
        signs = np.sign(np.array(ranks) - phevaluator.evaluate_cards(*own))
        errors.append(abs(found - (1 + signs.mean()) / 2))
    assert np.mean(errors) < 0.012
    assert max(errors) < 0.08


def test_the_flop_game_has_ranges_and_four_rounds_have_none():
    assert native_game(universal(**FHP)).has_ranges
    assert not native_game(pyspiel.load_game(LIMIT_HOLDEM)).has_ranges
