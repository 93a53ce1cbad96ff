"""The solvers. Each class takes a game, and its options by keyword or as its `Config`.

>>> solver = DCFR(game, alpha=2.0)
>>> solver = DCFR(game, DCFR.Config(alpha=2.0))
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
