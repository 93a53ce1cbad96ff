import pyspiel
import pytest
from open_spiel.python import policy
from open_spiel.python.algorithms import expected_game_score

import ospiel_ext
from ospiel_ext.trees.compiled import compile_game


def universal_poker(stack):
    return pyspiel.load_game(
        "universal_poker(betting=nolimit,numPlayers=2,numRounds=2,blind=1 1,firstPlayer=1 1,"
        "numSuits=2,numRanks=3,numHoleCards=1,numBoardCards=0 1,bettingAbstraction=fullgame,"
        f"stack={stack} {stack})"
    )


@pytest.mark.slow
@pytest.mark.parametrize("stack", [2, 3, 5])
def test_equals_universal_poker_state_for_state(stack):
    games = pyspiel.load_game("python_no_limit_leduc", {"stack": stack}), universal_poker(stack)
    pending, keys = [[game.new_initial_state() for game in games]], set()
    while pending:
        ours, theirs = pending.pop()
        assert ours.current_player() == theirs.current_player()
        assert ours.legal_actions() == theirs.legal_actions()
        assert ours.returns() == theirs.returns()
        if ours.is_chance_node():
            assert dict(ours.chance_outcomes()) == pytest.approx(dict(theirs.chance_outcomes()))
        elif not ours.is_terminal():
            keys.add((ours.information_state_string(), theirs.information_state_string()))
        pending.extend([ours.child(a), theirs.child(a)] for a in ours.legal_actions())
    assert len({a for a, _ in keys}) == len({b for _, b in keys}) == len(keys)


@pytest.mark.parametrize(
    ("stack", "nodes", "states"), [(5, 41_197, 3_648), (10, 1_145_677, 97_728)]
)
def test_sizes(stack, nodes, states):
    compiled = compile_game(pyspiel.load_game("python_no_limit_leduc", {"stack": stack}))
    assert compiled.num_nodes == nodes
    assert sum(len(own.keys) for own in compiled.information_states) == states


@pytest.mark.slow
@pytest.mark.optimized
def test_known_values():
    game = pyspiel.load_game("python_no_limit_leduc")
    uniform = policy.UniformRandomPolicy(game)
    assert ospiel_ext.exploitability(game, uniform) == pytest.approx(1.289142, abs=1e-6)
    solver = ospiel_ext.make_solver("dcfr_plus", game)
    solver.run(target_exploitability=2e-6, iterations=100_000)
    value = expected_game_score.policy_value(
        game.new_initial_state(), [solver.average_policy()] * 2
    )
    assert value[0] == pytest.approx(-0.0804173, abs=5e-6)


@pytest.mark.parametrize("stack", [-1, 0, 1, 10**6])
def test_impossible_stack(stack):
    with pytest.raises(ospiel_ext.Error, match="stack must be from 2 to 100000"):
        pyspiel.load_game("python_no_limit_leduc", {"stack": stack})
