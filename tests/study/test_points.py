"""Locking a spot's decision by its betting, and taking a later street as a new spot."""

import pytest

import ospiel_ext
from ospiel_ext.poker import locks_at, spot_after
from tests.small_decks import load
from tests.toy_games import all_states

BY_HAND = (
    "python_holdem_subgame(board=Ts3h2h5c9s,pot=100,stack=100,range0=AA;QQ,range1=KK,"
    "abstraction=allin)"
)
TURN = (
    "python_holdem_subgame(board=Th3h2h5c,pot=7,stack=40,bets=50%/75%,leads=25%,raises=3x,"
    "allin_threshold=0.7,rake=0.05,range0=AhKs;9d9c:0.4,range1=AhQs:0.7;Kh4h:0.2)"
)


def solved(game, iterations, **options):
    solver = ospiel_ext.make_solver("dcfr_plus", game, **options)
    solver.run(iterations)
    return solver.average_policy()


@pytest.mark.parametrize(
    ("betting", "play", "hands", "value"),
    [
        ("b100", "f", "any", 50),  # Every hand then bets, and wins the pot.
        ("allin", {"c": 1}, "KK", (150 - 50) / 2),  # Aces bet and queens give up.
        ("", "c", "QQ", 0),  # Only aces ever bet, so kings fold.
    ],
)
def test_a_locked_spot_has_its_value_by_hand(betting, play, hands, value):
    game = load(BY_HAND)
    policy = solved(game, 1000, locks=locks_at(game, betting, play, hands=hands))
    assert ospiel_ext.expected_returns(game, policy)[0] == pytest.approx(value, abs=0.1)


def test_a_lock_on_a_later_street_names_that_boards_states():
    locks = locks_at(load(TURN), "c c/c", {"c": 0.25, "b5": 0.75}, cards="Kh")
    assert locks == {(1, "[P1 Ah Qs][board Th 3h 2h 5c Kh][bets c c/c]"): {1: 0.25, 9: 0.75}}


@pytest.mark.parametrize("betting", ["c b4 c", "b4 c"])
def test_a_later_spot_has_the_ranges_and_the_betting_that_remain(betting):
    game = load(TURN)
    policy = solved(game, 3)
    later = spot_after(policy, betting, "Qd")
    moves = [{"c": 1, "b4": 8}[word] for word in betting.split()]
    starts = [x for x in all_states(later) if len(x.history()) == 4]
    weights = []
    for start in starts:
        state = game.new_initial_state()
        reach = 1.0
        for action in [*start.history(), *moves, game.deck.index("Qd")]:
            chance = state.is_chance_node()
            choices = (
                dict(state.chance_outcomes()) if chance else policy.action_probabilities(state)
            )
            reach *= choices[action]
            state.apply_action(action)
        weights.append(reach)
        assert endings(start) == endings(state)
    chances = [probability_of(start) for start in starts]
    assert chances == pytest.approx([weight / sum(weights) for weight in weights])


def endings(state):
    """Returns the returns after each line of betting from a state, by the names of its moves."""
    if state.is_terminal():
        return state.returns()
    return {state.action_to_string(x): endings(state.child(x)) for x in state.legal_actions()}


def probability_of(state):
    replay = state.get_game().new_initial_state()
    chance = 1.0
    for action in state.history():
        chance *= dict(replay.chance_outcomes())[action]
        replay.apply_action(action)
    return chance


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda game: locks_at(game, "b5", "f"), "not legal"),
        (lambda game: locks_at(game, "b4 f", "c"), "stop before it"),
        (lambda game: locks_at(game, "c c", "c"), "must name 1"),
        (lambda game: locks_at(game, "", "c", hands="22"), "holds none"),
        (lambda game: locks_at(load("kuhn_poker"), "", "c"), "python_holdem_subgame"),
        (lambda game: spot_after(solved(game, 1), "b4", ""), "within a street"),
    ],
)
def test_a_point_that_does_not_exist_is_refused(call, message):
    with pytest.raises(ospiel_ext.Error, match=message):
        call(load(TURN))
