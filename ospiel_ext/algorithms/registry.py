"""Algorithms by name. A solver's module is imported only when the solver is asked for."""

import pkgutil
from typing import Any

import pyspiel

from ospiel_ext import errors
from ospiel_ext.algorithms.solver import Solver, restore
from ospiel_ext.game_files.records import recorded_game
from ospiel_ext.storage import archive
from ospiel_ext.storage.atomic import PathLike
from ospiel_ext.storage.run_folder import checkpoint_in

# Each solver's class as "module:name", within this package.
SOLVER_PATHS = {
    "cfr": "cfr.full_width:CFR",
    "cfr_plus": "cfr.full_width:CFRPlus",
    "lcfr": "cfr.full_width:LCFR",
    "lcfr_plus": "cfr.full_width:LCFRPlus",
    "dcfr": "cfr.full_width:DCFR",
    "dcfr_plus": "cfr.full_width:DCFRPlus",
    "ecfr": "cfr.full_width:ECFR",
    "ecfr_plus": "cfr.full_width:ECFRPlus",
    "pcfr_plus": "cfr.full_width:PCFRPlus",
    "pdcfr_plus": "cfr.full_width:PDCFRPlus",
    "hs_dcfr": "cfr.full_width:HSDCFR",
    "hs_pcfr_plus": "cfr.full_width:HSPCFRPlus",
    "sapcfr_plus": "cfr.full_width:SAPCFRPlus",
    "mccfr": "cfr.monte_carlo:MCCFR",
    "rs_mccfr": "cfr.monte_carlo:RSMCCFR",
    "rs_mccfr_plus": "cfr.monte_carlo:RSMCCFRPlus",
    "dncfr": "dncfr.solver:DNCFR",
    "deep_cfr": "deep_cfr.solver:DeepCFR",
    "continuous_deep_cfr": "deep_cfr.solver:ContinuousDeepCFR",
    "xfp": "nfsp.xfp:XFP",
    "fsp": "nfsp.fsp:FSP",
    "nfsp": "nfsp.solver:NFSP",
    "vcfr": "vcfr.solver:VCFR",
    "psrl_cfr": "vcfr.solver:PSRLCFR",
    "cfr_br": "rlccfr.fixed:CFRBR",
    "rcfr": "rlccfr.fixed:RCFR",
    "composed_cfr": "rlccfr.fixed:ComposedCFR",
    "rlccfr": "rlccfr.solver:RLCCFR",
    "dream": "model_free.solver:DREAM",
    "escher": "model_free.solver:ESCHER",
    "vr_deep_dcfr_plus": "model_free.solver:VRDeepDCFRPlus",
    "vr_deep_pdcfr_plus": "model_free.solver:VRDeepPDCFRPlus",
    "mmd": "mmd.tabular:MMD",
    "deep_mmd": "mmd.solver:DeepMMD",
    "ppo": "mmd.solver:PPO",
}


def algorithm_names() -> list[str]:
    """Lists the algorithms.

    Returns:
        The names that `make_solver` takes.
    """
    return list(SOLVER_PATHS)


def solver_class(name: str) -> type[Solver]:
    """Returns the class of the algorithm with this name."""
    if name not in algorithm_names():
        raise errors.unknown_name("algorithm", name, SOLVER_PATHS)
    return pkgutil.resolve_name(f"{__package__}.{SOLVER_PATHS[name]}")


def make_solver(name: str, game: pyspiel.Game, *, seed: int = 0, **options: Any) -> Solver:
    """Sets an algorithm up on a game.

    Args:
        name: one of `algorithm_names()`.
        game: the game. A simultaneous one is converted; `solver.game` is the result.
        seed: on a CPU the same seed gives the same run. A GPU adds in no fixed order, so its
            runs drift apart.
        **options: fields of the algorithm's `Config`, in `ospiel_ext.algorithms`; options of
            the hardware, such as `devices`; and `accept`, as `Solver` takes it.

    Returns:
        The solver, at iteration 0 unless it has a warm start.

    Examples:
        >>> import pyspiel
        >>> from ospiel_ext import make_solver
        >>> solver = make_solver("cfr_plus", pyspiel.load_game("kuhn_poker"))
        >>> solver.run(1000, progress=False)
        >>> solver.exploitability() < 1e-3
        True
    """
    return solver_class(name)(game, seed=seed, **options)


def load_solver(path: PathLike, *, game: pyspiel.Game | None = None, **objects: Any) -> Solver:
    """Returns the solver in a checkpoint or a run folder, ready to continue.

    On the CPU that saved it, the run continues exactly. On a GPU it differs by rounding, as any two
    runs there do. On another platform it takes that platform's settings, and keeps its own options.

    Args:
        path: the file or folder.
        game: needed only for a game that is neither registered nor from a file.
        **objects: any `network` or `episode` of your own that the solver was given; and any
            options of the hardware that are to change, such as `devices`.

    Returns:
        The solver, at the iteration at which it was saved.
    """
    path = checkpoint_in(path)
    with archive.reading(path, "checkpoint") as saved:
        algorithm = solver_class(saved.header["algorithm"])
        game = recorded_game(saved.header, game)
    return restore(algorithm, game, saved, objects, path)
