"""Locking a spot's decision by its betting, and taking a later street as a new spot."""

import pytest
from open_spiel.python.algorithms import exploitability

import ospiel_ext
from ospiel_ext.cli import main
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


@pytest.mark.parametrize(
    ("betting", "actions"),
    [
        ("c b4 c", [1, 8, 1, "Qd"]),
        ("b4 c", [8, 1, "Qd"]),
        ("c b4 c b4", [1, 8, 1, "Qd", 12]),
        ("c c c b5 b15", [1, 1, "Qd", 1, 9, 19]),
        ("c", [1]),
    ],
)
def test_a_later_spot_has_the_ranges_and_the_betting_that_remain(betting, actions):
    game = load(TURN)
    policy = solved(game, 3)
    later = load(str(spot_after(policy, betting, "Qd" * ("Qd" in actions))))
    moves = [game.deck.index(x) if x == "Qd" else x for x in actions]
    starts = [x for x in all_states(later) if len(x.history()) == 4]
    weights = []
    for start in starts:
        state = game.new_initial_state()
        reach = 1.0
        for action in [*start.history(), *moves]:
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


@pytest.mark.parametrize("engine", ["kernel", "jax"])
def test_a_spot_can_begin_at_an_all_in_that_leaves_one_decision(engine):
    game = load(BY_HAND).changed({"betting": "allin", "range0": "AA;QQ:0.25"})
    policy = solved(game, 50, engine=engine)  # Kings win one call in five, and need one in three.
    assert ospiel_ext.expected_returns(game, policy)[0] == pytest.approx(50, abs=0.01)
    assert ospiel_ext.exploitability(game, policy) < 0.01


def test_a_spot_can_begin_at_a_bet_that_is_not_among_its_sizes():
    game = load(TURN).changed({"betting": "c, B9", "rake": 0.0})
    assert "betting=c;b9" in str(game)
    assert game.identity != game.changed({"betting": "c;b8"}).identity
    policy = solved(game, 20)
    expected = exploitability.exploitability(game, policy)
    assert ospiel_ext.exploitability(game, policy) == pytest.approx(expected, abs=1e-4)


def test_locks_in_words_are_those_of_the_function():
    game = load(TURN)
    text = "at start play c with 99 | At c c/c on Kh play c:25%, b5:0.75"
    expected = locks_at(game, "", "c", hands="99")
    expected |= locks_at(game, "c c c", {"c": 0.25, "b5": 0.75}, cards="Kh")
    assert ospiel_ext.load_locks(text, game=game) == expected


def test_the_commands_lock_a_decision_and_go_on_from_a_later_one(command, tmp_path):
    folder = tmp_path / "run"
    flags = [f"--game={BY_HAND}", "--iterations=200", f"--out={folder}", "--locks=at b100 play f"]
    assert main.run(["solve", *flags]) == 0
    policy = ospiel_ext.load_policy(folder)
    assert ospiel_ext.expected_returns(policy.game, policy)[0] == pytest.approx(50, abs=0.1)
    assert "Without the locks" in command(f"evaluate {folder}")[1]
    status, printed = command(f"spot {folder} --betting=allin")
    assert (status, load(printed.strip()).get_parameters()["betting"]) == (0, "b100")


def endings(state):
    """Returns the returns after each line of betting from a state, by the names of its moves."""
    if state.is_terminal():
        return state.returns()
    if state.is_chance_node():
        return endings(state.child(state.legal_actions()[-1]))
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
        (lambda game: game.changed({"betting": "b4 c"}), "within the first street"),
        (lambda game: game.changed({"betting": "b41"}), "not legal"),
        (lambda game: ospiel_ext.load_locks("at b4 fold", game=game), "Cannot read the lock"),
        (lambda game: ospiel_ext.load_locks("at b4 play f:x", game=game), "Cannot read 'f:x'"),
        (lambda game: ospiel_ext.load_locks("at 1 play 0", game=load("tiny_hanabi")), "export"),
    ],
)
def test_a_point_that_does_not_exist_is_refused(call, message):
    with pytest.raises(ospiel_ext.Error, match=message):
        call(load(TURN))
