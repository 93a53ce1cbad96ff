"""Subgames that can also be walked, with weights, blockers, ties and flushes."""

import functools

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
