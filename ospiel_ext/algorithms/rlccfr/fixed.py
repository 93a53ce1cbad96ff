"""One combination of an update, a sampling and an abstraction as a solver: CFR-BR, RCFR and all."""

from typing import Any, ClassVar

import numpy as np
import pyspiel

from ospiel_ext.algorithms.cfr import columns
from ospiel_ext.algorithms.rlccfr.combinations import (
    ABSTRACTIONS,
    SAMPLINGS,
    UPDATES,
    Combination,
    Composite,
    Workshop,
)
from ospiel_ext.algorithms.shared_options import batch_size_option, dtype_option, max_nodes_option
from ospiel_ext.algorithms.solver import Solver
from ospiel_ext.compiled import compile_game
from ospiel_ext.core import random
from ospiel_ext.core.options import Options, option, options
from ospiel_ext.policies.tabular import TablePolicy
from ospiel_ext.storage.archive import Archive


def update_option(default: str | None) -> Any:
    """Declares the rule, and where its sums are."""
    return option(default, "The update rule; deep_ puts it in a network.", choices=UPDATES)


def sampling_option(default: str | None) -> Any:
    """Declares the estimator."""
    return option(default, "How regrets are sampled; none is full width.", choices=SAMPLINGS)


def abstraction_option(default: str | None) -> Any:
    """Declares the abstraction."""
    text = "Play against a best response (cfr_br), or by a regressor of the regrets (rcfr)."
    return option(default, text, choices=ABSTRACTIONS)


@options
class WorkshopConfig(Options):
    """What the parts need."""

    synonyms: ClassVar[dict[str, str]] = {"rule": "update", "num_traversals": "batch_size"}

    batch_size: int = batch_size_option(1000)
    width: int = option(64, "The units in each layer of a network.", low=1, high=4096)
    dtype: str = dtype_option()
    max_nodes: int = max_nodes_option()

    def make_workshop(self, game: pyspiel.Game) -> Workshop:
        """Returns the parts for a game."""
        return Workshop(compile_game(game, self.max_nodes), self.batch_size, self.width, self.dtype)


@options
class _CombinationConfig(WorkshopConfig):
    update: str = update_option("cfr")
    sampling: str = sampling_option("none")


class ComposedCFR(Solver):
    """Any update, sampling and abstraction of the RLCCFR paper, together."""

    name = "composed_cfr"
    _abstraction: ClassVar[str | None] = None

    @options
    class Config(_CombinationConfig):
        abstraction: str = abstraction_option("none")

    def average_policy(self) -> TablePolicy:
        return self._policy("average")

    def current_policy(self) -> TablePolicy:
        return self._policy("strategy")

    def nash_conv(self) -> float:
        return self._workshop.nash_conv(self._run.state.tables)

    def _set_up(self, game: pyspiel.Game) -> tuple[pyspiel.Game, Composite]:
        config = self.config
        chosen = Combination(
            config.update, config.sampling, self._abstraction or config.abstraction
        )
        config.only_for("batch_size", chosen.sampling != "none", "sampling")
        config.only_for("width", bool(chosen.networks), "a deep_ update, or rcfr")
        self._combination, self._workshop = chosen, config.make_workshop(game)
        return self._workshop.compiled.game, self._workshop.start(chosen, random.key(self.seed))

    def _iterate(self, state: Composite, done: int, count: int) -> tuple[Composite, int]:
        return self._workshop.iterate(self._combination, state, random.key(self.seed), done, count)

    def _encode(self, state: Composite) -> dict[str, np.ndarray]:
        return self._workshop.encode(state)

    def _decode(self, saved: Archive) -> Composite:
        return self._workshop.decode(saved, self._run.state)

    def _policy(self, column: str) -> TablePolicy:
        compiled = self._workshop.compiled
        return compiled.proportional_policy(columns.of(compiled, self._run.state.tables)[column])


class CFRBR(ComposedCFR):
    """CFR-BR: each player learns against an exact best response (Johanson et al.)."""

    name = "cfr_br"
    _abstraction = "cfr_br"

    @options
    class Config(_CombinationConfig):
        pass


class RCFR(ComposedCFR):
    """Regression CFR: play follows a regressor on features of state and action (Waugh et al.)."""

    name = "rcfr"
    _abstraction = "rcfr"

    @options
    class Config(_CombinationConfig):
        update: str = update_option("dcfr")
