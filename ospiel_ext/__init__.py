"""Fast JAX solvers and new poker games for OpenSpiel.

Importing the package registers its games with `pyspiel.load_game`. JAX loads on first use of
anything else.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ospiel_ext import _moved
from ospiel_ext import clock as clock
from ospiel_ext import games as games
from ospiel_ext.errors import Error
from ospiel_ext.game_files.loading import load_game

if TYPE_CHECKING:
    from ospiel_ext.algorithms.registry import algorithm_names, load_solver, make_solver
    from ospiel_ext.evaluation.bounds import exploitability_bound
    from ospiel_ext.evaluation.exploitability import expected_returns, exploitability, nash_conv
    from ospiel_ext.evaluation.flop_samples import exploitability_interval
    from ospiel_ext.evaluation.matches import match
    from ospiel_ext.evaluation.responses import best_response
    from ospiel_ext.policies.bots import make_bot
    from ospiel_ext.storage.cache import enable_cache
    from ospiel_ext.storage.exports import export_policy
    from ospiel_ext.storage.locked_states import load_locks
    from ospiel_ext.storage.policy_file import load_policy, save_policy

__version__ = "0.2.0"

__all__ = [
    "Error",
    "algorithm_names",
    "best_response",
    "enable_cache",
    "expected_returns",
    "exploitability",
    "exploitability_bound",
    "exploitability_interval",
    "export_policy",
    "load_game",
    "load_locks",
    "load_policy",
    "load_solver",
    "make_bot",
    "make_solver",
    "match",
    "nash_conv",
    "save_policy",
]

_HOMES = {
    "algorithm_names": "algorithms.registry",
    "best_response": "evaluation.responses",
    "enable_cache": "storage.cache",
    "expected_returns": "evaluation.exploitability",
    "exploitability": "evaluation.exploitability",
    "exploitability_bound": "evaluation.bounds",
    "exploitability_interval": "evaluation.flop_samples",
    "export_policy": "storage.exports",
    "load_locks": "storage.locked_states",
    "load_policy": "storage.policy_file",
    "load_solver": "algorithms.registry",
    "make_bot": "policies.bots",
    "make_solver": "algorithms.registry",
    "match": "evaluation.matches",
    "nash_conv": "evaluation.exploitability",
    "save_policy": "storage.policy_file",
}


_moved.install()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        return _moved.submodule(__name__, name)
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__", "algorithms", "extending", "plotting"]
