"""Makes the classes that all solvers share available as names of `ospiel_ext.algorithms`."""

from ospiel_ext.solving.progress import Metrics
from ospiel_ext.solving.solver import Solver

__all__ = ["Metrics", "Solver"]
