"""Exact scores on the range form, against OpenSpiel and against enumerated games."""

import itertools
import pickle

import jax
import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policies

import ospiel_ext
from ospiel_ext.networks.model import NetworkConfig
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.policies import on_boards
from ospiel_ext.poker.ranges.form import range_form
from ospiel_ext.policies import players
from ospiel_ext.policies.batches import batches_of
from ospiel_ext.policies.network import NetworkReader, mixture_of
from ospiel_ext.ranges import chunks
from tests import toy_games
from tests.small_decks import assert_scored_as_on_twin, load, on_twin, solved
from tests.toy_games import after, expected_return

RICHER = "test_one_suit(abstraction=large)"


def for_universal_poker(policy, theirs):
    """The policy as a C++ table, asked at one state of each information state."""
    decisions, cards = ({}, {}), range(len(policy.game.deck))

    def walk(ours, state, player, flops):
        if state.is_chance_node():
            for flop in flops:
                walk(*(after_cards(own, flop) for own in (ours, state)), player, ())
        elif not state.is_terminal():
            if state.current_player() == player:
                decisions[player][state.information_state_string()] = ours
            for action in state.legal_actions():
                walk(ours.child(action), state.child(action), player, flops)

    def after_cards(state, dealt):
        for card in dealt:
            state = state.child(card)
        return state

    for player, hole in itertools.product((0, 1), itertools.combinations(cards, 2)):
        for flop in itertools.combinations(set(cards) - set(hole), 3):
            other = tuple({*cards} - {*hole, *flop})[:2]
            deal = other + hole if player else hole + other
            walk(after(policy.game, *deal), after(theirs, *deal), player, [flop])
    table = {}
    for player, own in enumerate(decisions):
        rows = policy.probabilities(batches_of(policy.game).of_states(list(own.values())), player)
        for (key, state), row in zip(own.items(), rows, strict=True):
            table[key] = [(action, row[action]) for action in state.legal_actions()]
    return pyspiel.TabularPolicy(table)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "definition"),
    [
        (
            "test_two_suits",
            "betting=nolimit,stack=3 3,bettingAbstraction=fullgame,numSuits=2,numRanks=4",
        ),
        ("test_one_suit_limit", "betting=limit,raiseSize=2 2,maxRaises=1 2,numSuits=1,numRanks=7"),
    ],
)
def test_best_responses_equal_openspiels(name, definition):
    theirs = pyspiel.load_game(
        f"universal_poker({definition},numPlayers=2,numRounds=2,blind=1 2,firstPlayer=1 2,"
        "numHoleCards=2,numBoardCards=0 3)"
    )
    solver = solved(name, 3)
    policy = solver.average_policy()
    table = for_universal_poker(policy, theirs)
    responses = (pyspiel.TabularBestResponse(theirs, player, table) for player in (0, 1))
    expected = sum(own.value_from_state(theirs.new_initial_state()) for own in responses) / 2
    assert ospiel_ext.exploitability(solver.game, policy) == pytest.approx(expected, abs=1e-9)
    assert solver.exploitability() == pytest.approx(expected, abs=1e-9)


@pytest.mark.slow
def test_three_rounds_are_solved_and_scored_as_when_they_are_enumerated(tmp_path):
    solver = solved("test_three_rounds", 8)
    ospiel_ext.save_policy(solver.average_policy(), tmp_path / "p")
    assert_scored_as_on_twin(solver.game, ospiel_ext.load_policy(tmp_path / "p"))
    assert solver.nash_conv() < 0.1 * ospiel_ext.nash_conv(solver.game, pyspiel.UniformPolicy())


@pytest.mark.slow
def test_a_table_is_scored_against_a_richer_menu_as_it_plays_there():
    policy, richer = solved("test_one_suit", 20).average_policy(), load(RICHER)
    assert_scored_as_on_twin(richer, policy)
    assert_scored_as_on_twin(richer, players.RandomPlay(richer))
    assert ospiel_ext.nash_conv(richer, policy) > 2 * ospiel_ext.nash_conv(policy.game, policy)
    for other in ("test_one_suit(abstraction=allin)", "test_one_suit(abstraction=large,stack=9)"):
        with pytest.raises(ospiel_ext.Error, match="the same game and more bet sizes"):
            ospiel_ext.nash_conv(load(other), policy)


@pytest.mark.slow
def test_a_table_plays_the_full_game_on_its_own_lines_and_off_them():
    policy = pickle.loads(pickle.dumps(solved("test_one_suit", 20).average_policy()))
    full = load("test_one_suit(abstraction=none)")

    def play(game, *bets):
        return policy.action_probabilities(after(game, 6, 3, 0, 1, 1, 1, 2, 4, 5, *bets))

    own = play(policy.game, 6)
    assert play(full, 6) == own
    assert play(full, 4) == dict.fromkeys(range(6, 9), 0) | own  # The only size stands for it.
    result = ospiel_ext.match(full, policy, "always_call", 20_000)
    seats = [on_twin(policy.game, own) for own in (policy, players.AlwaysCall(policy.game))]
    mixed = [
        type(seats[0])(
            seats[0].game,
            seats[0].states,
            [seats[p != seat].tables[p] for p in (0, 1)],
        )
        for seat in (0, 1)
    ]
    exact = np.mean([ospiel_ext.expected_returns(own.game, own)[p] for p, own in enumerate(mixed)])
    assert abs(result.mean - exact) < 4 * result.stderr < exact / 2


def networks(game, count=1, **config):
    """Networks with random weights, whose play depends on everything that they see."""
    config = NetworkConfig(width=8, **config)
    reader = NetworkReader(game, config)
    rng = np.random.default_rng(0)

    def drawn():
        return jax.tree.map(lambda x: rng.standard_normal(x.shape, np.float32) / 2, reader.shapes)

    weights = np.arange(1, count + 1)
    members = [[drawn(), drawn()] for _ in range(count)]
    return mixture_of(game, config, members, weights / weights.sum(), reader)


def test_a_mixture_of_networks_is_scored_against_a_richer_menu_as_it_plays_there():
    assert_scored_as_on_twin(
        load(RICHER), networks(load("test_one_suit"), 3, network="cards"), 1e-5
    )


@pytest.mark.parametrize(
    ("name", "config"),
    [
        (
            "python_flop_limit_holdem(preflop_raises=1,flop_raises=1)",
            {"network": "mlp", "head": "regrets"},
        ),
        (
            "python_flop_nlhe(stack=5)",
            {"network": "cards", "sizes": "density", "num_components": 3},
        ),
    ],
)
def test_networks_play_a_whole_flop_as_they_play_each_hand(name, config):
    policy = networks(load(name), **config)
    form = range_form(policy.game)
    (chunk,) = chunks.cut_in_order(form.tree, np.array([1000]), 1).children
    whole = on_boards.board_play(policy).on_boards(form.view(chunk))
    each = on_boards._by_batches(policy, form.view(chunk))
    for found, expected in zip(whole, each, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-4)
        assert expected.std(axis=-1).max() > 0.01


@pytest.mark.parametrize("name", ["skewed", "kuhn_poker(players=3)"])
def test_expected_returns_in_an_enumerated_game(name):
    game = toy_games.load(name)
    policy = toy_games.random_policy(game)
    expected = [expected_return(game, [policy] * 3, p) for p in range(game.num_players())]
    assert ospiel_ext.expected_returns(game, policy) == pytest.approx(expected, abs=1e-12)


def test_a_game_whose_flop_has_no_betting():
    game = pyspiel.load_game("python_flop_nlhe(stack=2)")
    solver = ospiel_ext.make_solver("dcfr", game)
    solver.run(20)
    # The small blind calls all-in when that loses less than the one chip of a fold.
    counts = starting_hands.matchups()
    edge = (starting_hands.all_in_shares(3) * counts).sum(axis=1) / counts.sum(axis=1)
    value = np.maximum(2 * edge, -1) @ counts.sum(axis=1) / counts.sum()
    policy = solver.average_policy()
    assert ospiel_ext.expected_returns(game, policy)[0] == pytest.approx(value, abs=1e-3)
    assert ospiel_ext.exploitability_interval(game, policy).mean == pytest.approx(
        solver.exploitability(), abs=1e-6
    )


def test_refusals_say_what_can_be_scored():
    full, small = load("python_flop_nlhe"), load("python_flop_nlhe(abstraction=small)")

    class Mine(policies.UniformRandomPolicy):
        pass

    for call, message in [
        (
            lambda: ospiel_ext.nash_conv(full, pyspiel.UniformPolicy()),
            "fit with abstraction=large or with stack=1",
        ),
        (lambda: ospiel_ext.nash_conv(small, Mine(small)), "exploitability_bound"),
        (lambda: ospiel_ext.exploitability_interval(small, Mine(small)), "this package's policies"),
        (lambda: ospiel_ext.exploitability_interval(small, "random", num_flops=3), "at least 16"),
        (lambda: ospiel_ext.export_policy(players.RandomPlay(small), "p.csv"), "write as text"),
    ]:
        with pytest.raises(ospiel_ext.Error, match=message):
            call()
