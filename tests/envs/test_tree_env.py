import collections

import jax
import numpy as np
import pytest
from scipy import stats

from ospiel_ext.core import random
from ospiel_ext.envs import tree_env
from ospiel_ext.trees.compiled import compile_game
from tests import toy_games


@pytest.mark.parametrize("name", ["skewed", "kuhn_poker(players=3)", "leduc_poker"])
def test_outcomes_of_a_fixed_line_have_the_games_distribution(name):
    game = toy_games.load(name)

    def choose(number, num_legal):
        return (num_legal - 1) // (1 + number % 2)

    expected = collections.Counter()
    pending = [(game.new_initial_state(), 1.0, ())]
    while pending:
        state, chance, moves = pending.pop()
        if state.is_terminal():
            expected[moves, len(state.history()), tuple(state.returns())] += chance
        elif state.is_chance_node():
            pending += [
                (state.child(a), chance * p, moves) for a, p in state.chance_outcomes() if p
            ]
        else:
            action = state.legal_actions()[choose(len(moves), len(state.legal_actions()))]
            pending.append(
                (state.child(action), chance, (*moves, (state.current_player(), action)))
            )

    env = tree_env.tree_environment(compile_game(game), np.float32)
    tree = compile_game(game).tree
    key, count = jax.numpy.asarray(random.key(1)), 20_000
    states, lines = (
        env.reset(key, np.arange(count, dtype=np.int32)),
        [() for _ in range(count)],
    )
    for number in range(env.max_decisions):
        player = np.asarray(env.player(states))
        action_indices = np.where(
            player < 0, -1, choose(number, np.maximum(env.legal(states).sum(1), 1))
        )
        actions = tree.action[
            np.where(player < 0, 0, env.first_child[states.node] + action_indices)
        ]
        for lane in np.flatnonzero(player >= 0):
            lines[lane] += ((player[lane], actions[lane]),)
        states = env.step(key, states, action_indices)
    returns = map(tuple, env.returns(states).tolist())
    seen = collections.Counter(zip(lines, env.depth(states).tolist(), returns, strict=True))
    assert seen.keys() == expected.keys()
    test = stats.chisquare([seen[k] for k in expected], [count * p for p in expected.values()])
    assert test.pvalue > 1e-3
