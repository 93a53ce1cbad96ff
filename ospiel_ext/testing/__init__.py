"""The conformance checks that our own games, solvers and samplers pass, to run on yours.

Each returns nothing if all is well, and otherwise raises `ConformanceError`, which says what is
wrong and where. Call them from a test, or from a script.
"""

from ospiel_ext.testing.failure import ConformanceError
from ospiel_ext.testing.games import check_game
from ospiel_ext.testing.solvers import check_sampler, check_solver

__all__ = ["ConformanceError", "check_game", "check_sampler", "check_solver"]
