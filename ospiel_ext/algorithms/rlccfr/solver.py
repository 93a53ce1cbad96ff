"""The solver of RLCCFR."""

from ospiel_ext.algorithms.rlccfr.algorithm import ChoosingCFR
from ospiel_ext.algorithms.rlccfr.config import RLCCFRConfig
from ospiel_ext.solving.solver import Solver
from ospiel_ext.storage.run_folder import CsvRow


class RLCCFR(Solver):
    """Finds out which update, sampling and abstraction suit the game, and solves it.

    An iteration is one choice and a slice of work on it. `average_policy()` is the best found.
    """

    name = "rlccfr"
    Config = RLCCFRConfig
    algorithm_class = ChoosingCFR

    def choices(self) -> list[CsvRow]:
        """Lists the selector's choices so far.

        Returns:
            A row for each iteration: what was chosen, what came of it, and the rewards.
        """
        return self.algorithm.csv_tables(self.state)["choices"]
