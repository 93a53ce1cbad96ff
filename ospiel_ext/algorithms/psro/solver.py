"""The solver `psro`, and its options."""

import dataclasses
from typing import Any, ClassVar, Self

import pyspiel

from ospiel_ext.algorithms.mmd.config import EpisodesConfig
from ospiel_ext.algorithms.psro.exact import DoubleOracle
from ospiel_ext.algorithms.psro.learned import LearnedPSRO
from ospiel_ext.algorithms.psro.meta_game import check_is_duel
from ospiel_ext.options import Values, option, options, preset_option, share_option
from ospiel_ext.solving.algorithm import Algorithm
from ospiel_ext.solving.solver import Solver
from ospiel_ext.trees.compiled import compile_if_small

_OF_BOTH_ORACLES = ("oracle", "max_nodes", "preset", "native")


@options
class PSROConfig(EpisodesConfig):
    """The options of `psro`. Any that is None is chosen for the game."""

    presets: ClassVar[dict[str, Values]] = {"cpu": {}, "accelerator": {}}

    preset: str = preset_option(presets)
    oracle: str | None = option(
        None,
        "How a response is found. By default it is exact in a game that is enumerated, and PPO "
        "learns it in any other.",
        choices=("exact", "ppo"),
    )
    response_batches: int = option(16, "The batches of episodes that train a response.", low=1)
    payoff_batches: int = option(
        1, "The batches that estimate each pair's payoff.", low=1, high=1000
    )
    entropy_weight: float = option(
        0.15, "The weight of the entropy at the start of a response. It falls to 0.", low=0
    )
    clip: float = share_option(0.3, "How far a probability's ratio may move and still gain.")
    gae_lambda: float = share_option(0.9, "Generalised advantage estimation's lambda.")

    def for_exact_responses(self) -> Self:
        """Returns the options of a run with exact responses, or raises if any would be ignored."""
        for name in vars(self):
            self.only_for(name, name in _OF_BOTH_ORACLES, "oracle=ppo")
        return dataclasses.replace(self, oracle="exact")


class PSRO(Solver):
    """Policy-space response oracles, in two-player constant-sum games (Lanctot et al.).

    Both policies are the equilibrium mixture of the responses that have been found.
    """

    name = "psro"
    Config: ClassVar[Any] = PSROConfig

    @classmethod
    def make_algorithm(cls, game: pyspiel.Game, config: Any) -> Algorithm[Any]:
        check_is_duel(game)
        oracle = config.oracle or ("exact" if compile_if_small(game, config.max_nodes) else "ppo")
        if oracle == "exact":
            return DoubleOracle(game, config)
        return LearnedPSRO(game, dataclasses.replace(config, oracle=oracle))
