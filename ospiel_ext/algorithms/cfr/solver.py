"""The tabular CFR solvers and their options, and the solver that an update rule becomes."""

import copy
import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, Self

import pyspiel

from ospiel_ext import errors, registry
from ospiel_ext.algorithms.cfr import estimators, rules
from ospiel_ext.algorithms.cfr.algorithm import TabularCFR
from ospiel_ext.algorithms.cfr.rules import Rule
from ospiel_ext.algorithms.shared_options import TablesConfig, alternating_option
from ospiel_ext.exports.locked_states import LockedStates
from ospiel_ext.games.forms import forms_of
from ospiel_ext.options import Values, call_with_offered, option, options
from ospiel_ext.solving.algorithm import Algorithm
from ospiel_ext.solving.solver import Solver
from ospiel_ext.trees.compiled import CompiledGame
from ospiel_ext.trees.loading import turn_based


@options
class TabularConfig(TablesConfig):
    """The options of every tabular CFR solver, and the parts that they select.

    Args:
        alternating: whether the players are updated in turn.
        dtype: the precision of the tables.
        max_nodes: the most histories to accept.
        locks: the states whose probabilities are given.
        warm_start: the policy to start from.
        engine: what solves hold'em on ranges.
        table_bits: the size of a number in the tables on ranges.
    """

    alternating: bool = alternating_option()
    dtype: str | None = option(  # type: ignore[assignment]
        None,
        "The precision of the tables: by default float64, and float32 on a TPU or in a game whose "
        "histories are not enumerated. Exploitability is always in float64.",
        choices=("float64", "float32"),
    )
    locks: str | Any | None = option(
        None,
        "An edited export whose states keep their probabilities, while the rest is solved against "
        "them. In a hold'em spot, also words such as 'at b50 play f with AQs'. From Python, also "
        "probabilities by action for each state.",
    )
    warm_start: str | Any | None = option(
        None, "A policy file, export or run folder to start from; from Python, also a policy."
    )

    engine: str | None = option(
        None,
        "What solves hold'em on ranges: by default the C kernel on a CPU, and otherwise JAX.",
        choices=("kernel", "jax"),
    )
    table_bits: int | None = option(
        None,
        "16 or 32: the size of a number in the kernel's tables. By default it is 16 where 32 would "
        "not fit, or would take over 1 GB in a spot.",
        low=16,
        high=32,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.table_bits not in (None, 16, 32) or (self.table_bits and self.dtype == "float64"):
            raise errors.InvalidArgumentError(
                "table_bits must be 16 or 32. It is for hold'em on ranges, and needs dtype=float32."
            )

    def make_rule(self, utility_range: float) -> Rule:
        """Says how regrets accumulate.

        Args:
            utility_range: the game's largest return less its least.

        Returns:
            The rule.
        """
        raise NotImplementedError

    def make_estimator(self, compiled: CompiledGame) -> estimators.Estimator:
        """Says where each iteration's regrets come from.

        Args:
            compiled: the game as arrays.

        Returns:
            The estimator; by default the exact one.
        """
        return estimators.FullWidth(compiled.num_nodes)

    @classmethod
    def is_full_width(cls) -> bool:
        """Returns whether the regrets are exact, as with the default `make_estimator`."""
        return cls.make_estimator is TabularConfig.make_estimator

    def with_precision_for(self, game: pyspiel.Game) -> Self:
        is_large = forms_of(game).has_range_form or self.unlisted_algorithm(game) is not None
        return self.with_defaults({"dtype": "float32" if is_large else "float64"})

    def unlisted_algorithm(self, game: pyspiel.Game) -> type[Algorithm] | None:
        """Finds the form of this solver for a game with too many histories to list.

        Args:
            game: the game.

        Returns:
            The algorithm's class, or None if the game is enumerated or has no such form.
        """
        if not (self.is_full_width() or hasattr(self, "for_visited_states")):
            return None
        return forms_of(turn_based(game)).unlisted_algorithm(self.is_full_width(), self.max_nodes)


class TabularSolver(Solver):
    """CFR with the estimator and the rule that its `Config`, a `TabularConfig`, selects."""

    @classmethod
    def make_algorithm(cls, game: pyspiel.Game, config: Any) -> Algorithm[Any]:
        is_exact = config.is_full_width()
        on_ranges = forms_of(game).algorithm_on_ranges("full_width") if is_exact else None
        for name in ("table_bits",) if config.engine == "jax" else ("engine", "table_bits"):
            config.only_for(name, on_ranges is not None, "a full-width rule on hold'em's ranges")
        unlisted = config.unlisted_algorithm(game)
        if hasattr(config, "max_states"):
            config.only_for("max_states", unlisted is not None, "a game that is not enumerated")
        return (on_ranges or unlisted or TabularCFR)(game, config)

    @property
    def locks(self) -> LockedStates | None:
        """The locked probabilities, by (player, state). Scores are then of the locked game."""
        return copy.deepcopy(locks.given) if (locks := getattr(self.state, "locks", None)) else None


def rule_solver(
    class_name: str, make_rule: Callable[..., Rule], summary: str = "", **declared: Any
) -> type[TabularSolver]:
    """Returns the full-width solver for an update rule.

    Args:
        class_name: the name of the new class.
        make_rule: takes the options that it needs by name, and `utility_range` if it needs that.
        summary: the class's docstring; by default that of the function.
        **declared: the options, each from `option`; by default the function's parameters.
    """
    fields = declared or _declared_by(make_rule)

    def make_rule_from_options(config: TabularConfig, utility_range: float) -> Rule:
        return call_with_offered(make_rule, utility_range=utility_range, **vars(config))

    kinds = {
        name: float | None if field.default is None else type(field.default)
        for name, field in fields.items()
    }
    module = {"__module__": make_rule.__module__}
    config_members = {
        "__qualname__": f"{class_name}.Config",
        "__annotations__": kinds,
        "make_rule": make_rule_from_options,
    }
    config: Any = options(type("Config", (TabularConfig,), module | config_members | fields))
    members = {"Config": config, "__doc__": summary or make_rule.__doc__ or "A rule of your own."}
    return type(class_name, (TabularSolver,), module | members)


def rule_named(name: str, utility_range: float) -> Rule:
    """Returns a registered rule, with the defaults of its options."""
    return rules.checked(registry.RULES[name].Config().make_rule(utility_range))


def _declared_by(make_rule: Callable[..., Rule]) -> dict[str, Any]:
    """Returns an option for each of a function's parameters, apart from `utility_range`."""
    fields: Values = {}
    for name, parameter in inspect.signature(make_rule).parameters.items():
        default = parameter.default
        if name == "utility_range":
            continue
        if isinstance(default, dataclasses.Field):
            fields[name] = copy.copy(default)
        elif type(default) is int and parameter.annotation not in (int, "int"):
            # An integer default, as in gamma=2, should still allow 2.5.
            fields[name] = option(float(default), "")
        elif isinstance(default, bool | int | float | str | None):
            fields[name] = option(default, "")
        else:
            raise errors.InvalidArgumentError(
                f"{name} becomes an option of {make_rule.__name__}, so it needs a default that is "
                "a number, a text, True, False or None."
            )
    return fields
