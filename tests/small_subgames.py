"""Subgames that can also be walked, with weights, blockers, ties and flushes."""

import functools
import random

import ospiel_ext
from tests.small_decks import load

RIVER = (
    "python_holdem_subgame(board=Th3h2h5c9s,pot=7,stack=12,abstraction=0.5;allin,max_actions=3,"
    "range0=AhKh;AsKd:0.3;9d9c:0.5;7s6s,range1=AhQs:0.7;AcKc;Kh4h:0.2;TdTc)"
)
TURN = (
    "python_holdem_subgame(board=Th3h2h5c,pot=6,stack=9,abstraction=1/allin,max_actions=2,"
    "range0=AhKs;9d9c:0.4,range1=AhQs:0.7;Kh4h:0.2)"
)
FLOP = "python_holdem_subgame(board=Th3h2h,pot=6,stack=9,abstraction=allin,range0=AhKs,range1=TdTc)"


@functools.cache
def solved(name):
    solver = ospiel_ext.make_solver("cfr_plus", load(name), dtype="float64")
    solver.run(3)
    return solver


RANGES = "range0=AK;99:0.4;76s;A5s,range1=AQ:0.7;TT;KQs"
# Three suits play the same on this flop, and two on this turn.
SYMMETRIC_FLOP = f"python_holdem_subgame(board=Th3h2h,pot=7,stack=9,bets=60%,raises=none,{RANGES})"
SYMMETRIC_TURN = f"python_holdem_subgame(board=Th3h2h5c,pot=7,stack=20,bets=50%,raises=3x,{RANGES})"


def generated(seed, board):
    """Returns a spot with random ranges, sizes and rake."""
    pick = random.Random(seed).choice
    hands = ["AA", "AKs:0.3", "Th9h", "55:0.01", "76s", "KQo:0.5", "A4s", "QhJh"]
    ranges = [";".join({pick(hands): 0 for _ in range(4)}) for _ in range(2)]
    return (
        f"python_holdem_subgame(board={board},pot={pick([5, 12])},stack={pick([4, 30])},"
        f"bets={pick(['allin', '10%;30%;60%;1;allin'])},raises1={pick(['none', '2.5x'])},"
        f"max_actions=3,rake={pick([0.0, 0.1])},range0={ranges[0]},range1={ranges[1]})"
    )
