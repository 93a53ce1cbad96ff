"""The further options of Deep CFR with continuous sizes."""

from typing import ClassVar, Self

import pyspiel

from ospiel_ext import errors
from ospiel_ext.algorithms.deep_cfr.config import THESIS, DeepCFRConfig, is_small_game
from ospiel_ext.envs.environment import JaxEnvironment
from ospiel_ext.envs.factory import first_sized_action
from ospiel_ext.games.forms import forms_of
from ospiel_ext.networks import mixtures
from ospiel_ext.options import Values, option, options
from ospiel_ext.trees.compiled import CompiledGame
from ospiel_ext.trees.probing import most_bets

_ALL_CELLS = 24  # of a mixture that is learned by traversals
_LEAST_ONLINE_SIZES = 4  # both ends, and two inner sizes that serve as each other's baseline
# Where no player chooses a size twice in a game, a traversal can try many. Its regrets then have
# little noise, and many short iterations do better than a few long ones.
_WITH_MANY_SIZES = {"num_sizes": 16, "train_steps": 30, "learning_rate": 0.0015}


@options
class ContinuousConfig(DeepCFRConfig):
    """The options of `continuous_deep_cfr`. Any that is None is chosen for the game."""

    presets: ClassVar[dict[str, Values]] = {
        "cpu": {},
        "accelerator": {},
        "thesis": THESIS | {"objective": "thesis_text", "num_rollouts": 2},
    }

    objective: str = option(
        "advantage",
        "Regress each size's advantage and fit the mixture to its positive part; or train the "
        "mixture by the thesis's equation 3.2, or by the likelihood that its text describes.",
        choices=("advantage", "thesis", "thesis_text"),
    )
    num_components: int = option(10, "The Gaussians in the mixture of sizes.", low=3, high=100)
    num_cells: int | None = option(
        None,
        "By traversals, the sizes whose advantages each inner Gaussian is fitted to. By default "
        "there are 24 for all of them together, and at least 3 for each.",
        low=1,
        high=100,
    )
    fit_sizes: bool = option(
        True,
        "With ranges, fit the mean and the scale of each Gaussian to each hand's regrets, as "
        "traversals do. Otherwise only the weights are learned, which is quicker.",
    )
    num_sizes: int | None = option(
        None,
        "The sizes that the traverser tries, ends included. By default 3; or 4 online, which needs "
        "at least that many; or 16 in a small game where no player bets twice.",
        low=3,
        high=32,
    )
    exploration: float = option(
        0.5, "The share of the tried inner sizes that are drawn uniformly.", low=0.01, high=1
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("exploration", "num_cells"):
            self.only_for(name, self.objective == "advantage", "objective=advantage")

    def for_game(
        self, game: pyspiel.Game, compiled: CompiledGame | None, env: JaxEnvironment
    ) -> Self:
        config = self
        if self._can_try_many_sizes(game, compiled):
            defaults = dict(_WITH_MANY_SIZES)
            if not isinstance(self.optimizer, str | None):  # It has its own learning rate.
                del defaults["learning_rate"]
            config = self.with_defaults(defaults)
        config = DeepCFRConfig.for_game(config.with_defaults({"num_sizes": 3}), game, compiled, env)
        return config._with_cells() if self.objective == "advantage" else config

    def for_online(self, game: pyspiel.Game, env: JaxEnvironment) -> Self:
        if self._has_too_few_sizes():
            raise errors.InvalidArgumentError(
                f"online=True needs num_sizes of at least {_LEAST_ONLINE_SIZES}, not "
                f"{self.num_sizes}. Raise it, or leave one of the two out."
            )
        if forms_of(game).has_long_traversals:
            raise errors.InvalidArgumentError(
                "With every size, online=True is for hold'em of up to two rounds. With more, its "
                "networks fall into long runs of small raises, and a single traversal can visit "
                "tens of thousands of histories. Leave online out."
            )
        config = super().for_online(game, env)._with_cells()
        return config.with_defaults({"num_sizes": _LEAST_ONLINE_SIZES})

    def environment_values(self) -> Values:
        return super().environment_values() | {"sized": True}

    def _can_merge(self) -> bool:
        return self.objective == "advantage"

    def _of_buffers(self) -> list[str]:
        names = [*super()._of_buffers(), "objective"]
        return [*names, "num_sizes"] if self._has_too_few_sizes() else names

    def _has_too_few_sizes(self) -> bool:
        return self.num_sizes is not None and self.num_sizes < _LEAST_ONLINE_SIZES

    def _can_try_many_sizes(self, game: pyspiel.Game, compiled: CompiledGame | None) -> bool:
        is_usual = self.objective == "advantage" and not (self.merge or self.reinitialize)
        if not (is_usual and self.num_sizes is None and is_small_game(game, compiled)):
            return False
        return most_bets(game, first_sized_action(game)) <= 1

    def _with_cells(self) -> Self:
        each = max(mixtures.CELLS, -(-_ALL_CELLS // (self.num_components - 2)))
        return self.with_defaults({"num_cells": each})
