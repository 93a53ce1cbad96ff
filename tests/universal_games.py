"""Strings of `universal_poker`, and generated ones."""

import numpy as np
import pyspiel

HOLDEM = {"numSuits": 4, "numRanks": 13, "numHoleCards": 2}
FHP = HOLDEM | {"betting": "limit", "blind": "50 100", "raiseSize": "100 100"}
FHP |= {"firstPlayer": "1 2", "maxRaises": "3 4", "numBoardCards": "0 3"}


def universal(**parameters):
    return pyspiel.load_game("universal_poker", parameters)


def joined(numbers):
    return " ".join(map(str, numbers))


def generated(seed):
    """Returns a two-player game of any deck, deal and betting."""
    rng = np.random.default_rng(seed)
    rounds, hole, is_limit = rng.integers(1, 5), rng.integers(1, 4), seed % 3 == 0
    board = rng.multinomial(rng.integers(0, 7), np.ones(rounds) / rounds)
    suits = rng.integers(1, 5)
    ranks = rng.integers(-(-(2 * hole + board.sum()) // suits), 14)
    blinds = rng.permutation([rng.integers(0, 4), rng.integers(1, 6)])
    stacks = blinds.max() + rng.choice([1, 2, 3, 7, 10, 22, 80], 2)
    given = {"numRounds": rounds, "numHoleCards": hole, "numSuits": suits, "numRanks": ranks}
    lists = {"blind": blinds, "numBoardCards": board, "firstPlayer": rng.integers(1, 3, rounds)}
    lists |= {"raiseSize": rng.integers(1, 9, rounds), "stack": stacks[[0, rng.integers(2)]]}
    if is_limit or rng.random() < 0.4:
        lists["maxRaises"] = rng.integers(0, 4, rounds)
    kinds = ["fcpa", "fcpa", "fchpa", "fchpa", "fc", *["fullgame"] * 3 * (not is_limit)]
    return universal(
        betting="limit" if is_limit else "nolimit",
        bettingAbstraction=str(rng.choice(kinds)),
        **{name: int(number) for name, number in given.items()},
        **{name: joined(numbers) for name, numbers in lists.items()},
    )


def subgame(board, pot, reaches=None, **changes):
    """Returns a spot as OpenSpiel's own endgames have it."""
    given = HOLDEM | {"numRounds": 4, "blind": "100 50", "firstPlayer": "2 1 1 1"}
    given |= {"numBoardCards": "0 3 1 1", "stack": "20000 20000", "boardCards": board}
    given |= {} if reaches is None else {"handReaches": joined(reaches)}
    return universal(**given | {"potSize": pot} | changes)
