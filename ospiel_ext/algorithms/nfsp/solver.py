"""The solver of Neural Fictitious Self-Play."""

from open_spiel.python.policy import Policy

from ospiel_ext.algorithms.nfsp.algorithm import NeuralFictitiousPlay
from ospiel_ext.algorithms.nfsp.config import NFSPConfig
from ospiel_ext.solving.solver import Solver, run_of


class NFSP(Solver):
    """Neural Fictitious Self-Play, on games of any size (Heinrich and Silver).

    `current_policy()` is the greedy best response.
    """

    name = "nfsp"
    Config = NFSPConfig
    algorithm_class = NeuralFictitiousPlay

    def best_response_policy(self) -> Policy:
        """Takes a snapshot of the best response.

        Returns:
            The policy that takes the action of the highest value.
        """
        return self.current_policy()

    def greedy_average_policy(self) -> Policy:
        """Takes a snapshot of the average policy, made greedy.

        Returns:
            The policy that takes the average policy's likeliest action.
        """
        assert isinstance(self.algorithm, NeuralFictitiousPlay)
        return run_of(self).snapshot(self.algorithm.greedy_average_policy)
