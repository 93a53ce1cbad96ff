import collections
import functools

import numpy as np
import pyspiel
import pytest

import ospiel_ext


def universal_poker(flop, stack, small_blind=1, big_blind=2):
    # It deals no board after its last round, so preflop gets a second round, which is checked.
    return pyspiel.load_game(
        f"universal_poker(betting=nolimit,numPlayers=2,numRounds=2,blind={small_blind} {big_blind},"
        f"firstPlayer=1 2,numSuits=4,numRanks=13,numHoleCards=2,numBoardCards=0 {3 if flop else 5},"
        f"stack={stack} {stack},bettingAbstraction=fullgame)"
    )


def after(name, actions):
    state = pyspiel.load_game(name).new_initial_state()
    for action in [0, 1, 2, 3, *actions]:
        state.apply_action(action)
    return state


@pytest.mark.parametrize("flop", [True, False])
@pytest.mark.parametrize(
    "chips", [{"stack": 100}, {"stack": 11}, {"stack": 20, "small_blind": 2, "big_blind": 5}]
)
def test_random_hands_agree_with_universal_poker(flop, chips):
    name = "python_flop_nlhe" if flop else "python_preflop_nlhe"
    games = pyspiel.load_game(name, chips | {"max_actions": 0}), universal_poker(flop, **chips)
    rng, seen = np.random.default_rng(0), collections.Counter()
    for hand in range(600):
        ours, theirs = (game.new_initial_state() for game in games)
        while not ours.is_terminal():
            legal = ours.legal_actions()
            assert (ours.current_player(), legal) == (
                theirs.current_player(),
                theirs.legal_actions(),
            )
            assert ours.returns() == theirs.returns()
            if ours.is_chance_node():
                action = rng.choice(legal[-16:] if hand % 2 else legal)  # Few ranks make ties.
            else:
                action = rng.choice(legal[:4] if rng.random() < 0.7 else legal)
                betting = ours.position.betting
                increase = action - max(betting.spent0, betting.spent1)
                seen["short all-in"] += 0 < increase < betting.last_raise
            ours.apply_action(action)
            theirs.apply_action(action)
        while not flop and not theirs.is_terminal():
            theirs.apply_action(1)
        assert (theirs.is_terminal(), ours.returns()) == (True, theirs.returns())
        seen["split pot"] += ours.returns() == [0, 0]
    assert min(seen["short all-in"], seen["split pot"]) > 0


@pytest.mark.parametrize("caps", [(3, 4), (2, 1)])
def test_limit_hands_agree_with_universal_poker(caps):
    games = (
        pyspiel.load_game(
            "python_flop_limit_holdem(preflop_raises={},flop_raises={})".format(*caps)
        ),
        pyspiel.load_game(
            "universal_poker(betting=limit,numPlayers=2,numRounds=2,blind=1 2,raiseSize=2 2,"
            "firstPlayer=1 2,maxRaises={} {},numSuits=4,numRanks=13,numHoleCards=2,"
            "numBoardCards=0 3)".format(*caps)
        ),
    )
    rng, results = np.random.default_rng(0), set()
    for hand in range(500):
        ours, theirs = states = [game.new_initial_state() for game in games]
        while not theirs.is_terminal():
            legal = theirs.legal_actions()
            assert (ours.current_player(), ours.legal_actions()) == (theirs.current_player(), legal)
            choices = legal[-12:] if hand % 2 else legal  # Few ranks make ties.
            action = legal[-1] if len(legal) < 4 and rng.random() < 0.5 else rng.choice(choices)
            for state in states:
                state.apply_action(action)
        assert (ours.is_terminal(), ours.returns()) == (True, theirs.returns())
        results.add(ours.returns()[0])
    assert {0, games[0].max_utility(), games[0].min_utility()} < results


@pytest.mark.parametrize(
    ("parameters", "count"),
    [
        ("abstraction=large", 116),
        ("abstraction=small", 10),
        ("stack=20", 992),
        ("stack=100", 1_725_130),
    ],
)
def test_preflop_decision_points(parameters, count):
    rules = pyspiel.load_game(f"python_preflop_nlhe({parameters})").rules

    @functools.cache
    def decisions(betting):
        if rules.is_over(betting):
            return 0
        return 1 + sum(decisions(rules.apply(betting, a)) for a in rules.legal_actions(betting))

    assert decisions(rules.start()) == count


@pytest.mark.parametrize(
    ("parameters", "actions", "legal"),
    [
        ("abstraction=large", [], [0, 1, 4, 6, 100]),
        ("abstraction=large", [1], [1, 4, 6, 100]),
        ("abstraction=0.5;2;0.75,small_blind=10,big_blind=20", [], [0, 1, 40, 50, 100]),
        ("abstraction=0.01;0.02;1", [], [0, 1, 4, 6]),  # clamped to the least raise, and merged
        ("abstraction=0.29;0.5;9,stack=500,big_blind=25", [50], [0, 1, 79, 100, 500]),  # not 78
        ("max_actions=6", [4, 6, 8, 10], [0, 1, *range(12, 101)]),
        ("max_actions=6", [4, 6, 8, 10, 12], [0, 1, 100]),
        ("max_actions=6", [4, 6, 8, 10, 12, 100], [0, 1]),
        ("max_actions=0", [4, 6, 8, 10, 12], [0, 1, *range(14, 101)]),
        ("stack=2", [], [0, 1]),
    ],
)
def test_legal_raises(parameters, actions, legal):
    assert after(f"python_preflop_nlhe({parameters})", actions).legal_actions() == legal


def test_a_lone_size_survives_the_game_string():
    game = pyspiel.load_game("python_flop_nlhe", {"abstraction": "0.5"})
    assert after(str(game), []).legal_actions() == [0, 1, 4]


def test_strings_are_readable():
    state = after("python_flop_nlhe", [6, 1, 51, 20, 33, 10])
    assert str(state) == "[P0 2d 2c][P1 2s 2h][board As Td 7c][bets r6 c/r10]"
    assert state.information_state_string() == "[P0 2d 2c][board As Td 7c][bets r6 c/r10]"
    names = [state.action_to_string(action) for action in (0, 1, 14, 100)]
    assert names == ["Fold", "Call", "Raise to 8", "All-in 94"]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"stack": 1}, "stack must be from 2"),
        ({"small_blind": 3}, "small_blind must be from 1 to 2"),
        ({"small_blind": 0}, "small_blind must be from 1 to 2"),
        ({"max_actions": -1}, "max_actions must be from 0"),
        *[({"abstraction": a}, "semicolons") for a in ("huge", "", "0;1", "-1;1", "nan;1")],
    ],
)
def test_impossible_parameters(parameters, message):
    with pytest.raises(ospiel_ext.Error, match=message):
        pyspiel.load_game("python_flop_nlhe", parameters)
