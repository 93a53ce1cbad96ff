"""Algorithms by name."""

from typing import Any

import pyspiel

from ospiel_ext import errors
from ospiel_ext.algorithms.cfr import full_width, monte_carlo
from ospiel_ext.algorithms.deep_cfr import config as deep_cfr
from ospiel_ext.algorithms.dncfr import facade as dncfr
from ospiel_ext.algorithms.nfsp import config as nfsp
from ospiel_ext.algorithms.nfsp import xfp
from ospiel_ext.algorithms.rlccfr import config as rlccfr
from ospiel_ext.algorithms.rlccfr import fixed
from ospiel_ext.algorithms.solver import Solver, restore
from ospiel_ext.algorithms.vcfr import solver as vcfr
from ospiel_ext.games.units import big_blind
from ospiel_ext.storage import archive
from ospiel_ext.storage.atomic import PathLike
from ospiel_ext.storage.run_folder import checkpoint_in
from ospiel_ext.trees.loading import named_game

_SOLVERS: tuple[type[Solver], ...] = (
    *full_width.SOLVERS,
    monte_carlo.MCCFR,
    monte_carlo.RSMCCFR,
    monte_carlo.RSMCCFRPlus,
    dncfr.DNCFR,
    deep_cfr.DeepCFR,
    deep_cfr.ContinuousDeepCFR,
    xfp.XFP,
    xfp.FSP,
    nfsp.NFSP,
    vcfr.VCFR,
    vcfr.PSRLCFR,
    fixed.CFRBR,
    fixed.RCFR,
    fixed.ComposedCFR,
    rlccfr.RLCCFR,
)


def algorithm_names() -> list[str]:
    """Returns the names that `make_solver` takes."""
    return [solver.name for solver in _SOLVERS]


def solver_class(name: str) -> type[Solver]:
    """Returns the class of the algorithm with this name."""
    for solver in _SOLVERS:
        if solver.name == name:
            return solver
    raise errors.unknown_name("algorithm", name, algorithm_names())


def best_algorithm(game: pyspiel.Game) -> str:
    """Returns the algorithm to use when none is named. docs/algorithms.md has the evidence."""
    return "pdcfr_plus" if big_blind(game) is None else "dcfr_plus"


def make_solver(name: str, game: pyspiel.Game, *, seed: int = 0, **options: Any) -> Solver:
    """Returns a solver at iteration 0.

    Args:
        name: one of `algorithm_names()`.
        game: the game. A simultaneous one is converted; `solver.game` is the result.
        seed: the same seed gives the same run.
        **options: fields of the algorithm's `Config`, in `ospiel_ext.algorithms`.
    """
    return solver_class(name)(game, seed=seed, **options)


def load_solver(path: PathLike, *, game: pyspiel.Game | None = None, **objects: Any) -> Solver:
    """Returns the solver in a checkpoint or a run folder, ready to continue exactly.

    Args:
        path: the file or folder.
        game: needed only for a game that `pyspiel.load_game` cannot rebuild from its string.
        **objects: any `network` or `episode` of your own that the solver was given.
    """
    with archive.reading(checkpoint_in(path), "checkpoint") as saved:
        algorithm = solver_class(saved.header["algorithm"])
        return restore(algorithm, named_game(saved.header["game"], game), saved, objects)
