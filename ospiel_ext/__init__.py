"""Fast JAX solvers and new poker games for OpenSpiel.

Importing the package registers its games with `pyspiel.load_game`. JAX is imported only when a
solver, a policy or a score is first needed. `__init__.pyi` lists the public names.
"""

import lazy_loader

from ospiel_ext import clock as _clock  # noqa: F401  It notes when the package was imported.
from ospiel_ext.jax_games import register as _register_jax_games
from ospiel_ext.poker import register as _register_poker

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

_register_poker()
_register_jax_games()
