"""A spot's separate bet sizes, its all-in threshold and its rake."""

import pyspiel
import pytest
from open_spiel.python.algorithms import expected_game_score
from open_spiel.python.algorithms import exploitability as reference

import ospiel_ext
from ospiel_ext.poker.games.capabilities import has_richer_betting
from tests.small_subgames import RIVER


def spot(parameters, board="QsJh2h", pot=180, stack=910):
    ranges = "range0=AsAh,range1=KsKh"
    text = f"python_holdem_subgame(board={board},pot={pot},stack={stack},{ranges},{parameters})"
    return ospiel_ext.load_game(text)


def choices(game, *moves):
    """Returns the names of the bets and raises after moves that are given by their names."""
    state = game.new_initial_state()
    for move in [*moves, None]:
        while state.is_chance_node():
            state.apply_action(state.legal_actions()[0])
        names = {state.action_to_string(action): action for action in state.legal_actions()}
        if move is not None:
            state.apply_action(names[move])
    return [name for name, action in names.items() if action > 1]


def test_piosolvers_flop_has_its_published_tree():
    game = spot("bets=52%/55%/70%,raises=45%")
    moves = []
    for expected in ("Bet 94", "Raise to 260", "Raise to 575", "All-in 910"):
        assert choices(game, *moves) == [expected]
        moves.append(expected)
    solver = ospiel_ext.make_solver("dcfr", game, engine="kernel")
    note = solver.algorithm.size_note(solver.state)
    assert "10/46/138 decisions" in note


@pytest.mark.parametrize(
    ("parameters", "moves", "expected"),
    [
        ("bets=33%;75%/75%/75%", [], ["Bet 59", "Bet 135"]),
        ("bets=33%,75%/75%/75%", ["Check", "Check"], ["Bet 135"]),
        ("bets=0.5,raises=3x;allin", ["Bet 90"], ["Raise to 270", "All-in 910"]),
        ("bets=pot,raises=2.5x", ["Check", "Check", "Bet 180", "Raise to 450"], ["All-in 910"]),
        ("bets=10%,raises=2.5x", ["Bet 18", "Call", "Bet 22", "Raise to 55"], ["Raise to 138"]),
        ("bets=50%,raises=1.1x", ["Bet 90"], ["Raise to 180"]),  # the least raise
        ("bets=50%,raises=none", ["Bet 90"], []),
        ("bets=50%,abstraction=small", ["Bet 90"], ["Raise to 450"]),
        ("bets=50%,bets0=none", [], []),
        ("bets=50%,bets0=none", ["Check"], ["Bet 90"]),
        ("bets=50%,raises=3x,raises1=4x", ["Bet 90"], ["Raise to 360"]),
        ("bets=50%,leads=25%", ["Check", "Bet 90", "Call"], ["Bet 90"]),
        ("bets=50%,leads=25%", ["Bet 90", "Call"], ["Bet 180"]),
        ("bets=50%,leads=none", ["Check", "Bet 90", "Call", "Check"], ["Bet 180"]),
        ("bets=50%,leads=none", ["Check", "Bet 90", "Call", "Check", "Check"], ["Bet 180"]),
        ("bets=300%;400%,allin_threshold=67%", [], ["Bet 540", "All-in 910"]),
    ],
)
def test_the_sizes_at_a_decision(parameters, moves, expected):
    game = spot(parameters)
    assert choices(game, *moves) == expected
    assert choices(pyspiel.load_game(str(game)), *moves) == expected


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ("bets=3x", "suits only raises"),
        ("raises=1x", "above 1x"),
        ("raises=3", "3x for a multiple"),
        ("bets=75", "75% for a"),
        ("bets=50%/75%", "sizes for 2 streets"),
        ("bets=50%//75%", "must be none"),
        ("leads=half", "must be none"),
        ("allin_threshold=67.0", "at most 1"),
        ("rake=5.0", "as in 0.05 or 5%"),
        ("rake_cap=3", "needs a rake"),
    ],
)
def test_unclear_parameters_are_refused(parameters, message):
    with pytest.raises(ospiel_ext.Error, match=message):
        spot(parameters)


@pytest.mark.parametrize(
    ("board", "actions", "returns"),
    [
        ("QsJh2h3c8d", [1, 1], [90 - 9, -90]),
        ("QsJh2h3c8d", [1, 270, 0], [-90, 90 - 9]),  # The bet that was not called is not raked.
        ("QsJh2h3c8d", [1000, 1], [1000 - 30, -1000]),
        ("2c3c4c5c6c", [1, 1], [-4.5, -4.5]),
    ],
)
def test_the_rake_is_a_capped_share_of_the_matched_pot(board, actions, returns):
    game = spot("rake=5%,rake_cap=30", board)
    state = game.new_initial_state()
    while state.is_chance_node():
        state.apply_action(state.legal_actions()[0])
    for action in actions:
        state.apply_action(action)
    assert state.returns() == returns
    assert game.get_type().utility == pyspiel.GameType.Utility.GENERAL_SUM
    assert ospiel_ext.testing.check_game(game, num_games=20) is None


def test_a_raked_solution_has_openspiels_scores():
    game = ospiel_ext.load_game(RIVER.replace("pot=7", "pot=7,rake=10%,rake_cap=2,raises=3x"))
    solver = ospiel_ext.make_solver("dcfr_plus", game)
    solver.run(20)
    policy = solver.average_policy()
    assert solver.nash_conv() == pytest.approx(reference.nash_conv(game, policy), rel=1e-6)
    values = expected_game_score.policy_value(game.new_initial_state(), [policy] * 2)
    assert ospiel_ext.expected_returns(game, policy) == pytest.approx(values, rel=1e-6)


def test_its_policy_plays_the_game_with_every_size():
    game = ospiel_ext.load_game(RIVER.replace("pot=7", "pot=7,bets=50%,raises=3x"))
    full = game.with_every_size()
    assert has_richer_betting(full, game)
    assert not has_richer_betting(game, full)
    solver = ospiel_ext.make_solver("dcfr_plus", game)
    solver.run(50)
    policy = solver.average_policy()
    assert ospiel_ext.expected_returns(full, policy) == pytest.approx(
        ospiel_ext.expected_returns(game, policy)
    )
    assert ospiel_ext.nash_conv(full, policy) >= solver.nash_conv()
