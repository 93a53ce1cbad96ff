"""Builds the parts of a Deep CFR solver from its options."""

import dataclasses
from typing import Any, NamedTuple

import pyspiel

from ospiel_ext.algorithms.cfr import sampling
from ospiel_ext.algorithms.deep_cfr.collection import Collector, Traversals
from ospiel_ext.algorithms.deep_cfr.config import DeepCFRConfig
from ospiel_ext.algorithms.deep_cfr.continuous import Advantages, Density, OnlineAdvantages
from ospiel_ext.algorithms.deep_cfr.continuous_config import ContinuousConfig
from ospiel_ext.algorithms.deep_cfr.objectives import Discrete
from ospiel_ext.algorithms.deep_cfr.regressions import (
    Bootstrapped,
    BootstrappedPlus,
    Merged,
    Regression,
    Reservoir,
)
from ospiel_ext.core import all_devices
from ospiel_ext.envs.environment import JaxEnvironment
from ospiel_ext.networks import mixtures
from ospiel_ext.networks.model import NetworkConfig, make_model
from ospiel_ext.options import Values


class DeepCFRParts(NamedTuple):
    """The collector of samples and the regressions that an iteration uses."""

    collector: Collector
    regrets: Regression
    policies: Reservoir | None  # None where the average is the mixture of all regret networks


def make_objective(config: DeepCFRConfig) -> tuple[Discrete, Values]:
    """Returns the objective, and the options of the regret network that the objective needs."""
    if not isinstance(config, ContinuousConfig):
        return Discrete(), {}
    assert config.num_sizes is not None
    fields = {"sizes": "advantages", "num_components": config.num_components}
    if config.objective == "advantage":
        each = config.num_cells or mixtures.CELLS
        num_cells = mixtures.num_advantages(config.num_components, each)
        kind = OnlineAdvantages if config.online else Advantages
        objective = kind(config.num_sizes, num_cells, config.exploration)
        return objective, fields | {"num_cells": each}
    by_regret = config.objective == "thesis_text"
    return Density(config.num_sizes, by_regret), fields | {"sizes": "density"}


def make_traversals(
    config: Any, game: pyspiel.Game, env: JaxEnvironment, count: int, **changes: Any
) -> Traversals:
    """Returns `count` traversals that sample regrets alone. See `make_parts` for the rest."""
    objective, fields = make_objective(config)
    fields |= config.network_values() | changes
    network = NetworkConfig(**fields, head="shares" if config.merge else "regrets")
    scheme = sampling.scheme_named(config.sampling, config.k)
    return Traversals(
        env,
        make_model(network, game, env),
        objective,
        sampling.Sampling(scheme, num_rollouts=config.num_rollouts),
        all_devices(),
        watches=False,
        batch_size=count,
    )


def make_parts(
    config: Any, game: pyspiel.Game, env: JaxEnvironment, watches: bool = True, **changes: Any
) -> DeepCFRParts:
    """Returns the parts.

    Args:
        config: a `DeepCFRConfig` with every default filled in.
        game: the game, turn-based.
        env: its environment.
        watches: whether a policy network learns from the other players' traversals.
        **changes: fields that replace those of the networks' `NetworkConfig`.
    """
    traversals = make_traversals(config, game, env, config.num_traversals, **changes)
    rate = config.learning_rate or 0.0  # A user's optimiser has its own.
    trainer = config.make_trainer(rate, config.train_batch_size, config.anneal)
    fitting = env, traversals.model, traversals.objective, trainer.for_steps(config.train_steps)
    regrets: Regression
    if config.rule == "cfr_plus":
        regrets = BootstrappedPlus(*fitting, exponent=0.0, capacity=config.memory_size)
    elif config.merge:
        regrets = Merged(*fitting)
    else:
        kind = Bootstrapped if config.bootstrap else Reservoir
        regrets = kind(*fitting, exponent=1.0, capacity=config.memory_size)
    policies = None
    if config.average == "policy_network":
        network = traversals.model.config
        network = dataclasses.replace(network, head="softmax", sizes=network.sizes and "density")
        average = make_model(network, game, env)
        of_policies = trainer.for_steps(config.policy_train_steps)
        policies = Reservoir(env, average, None, of_policies, config.gamma, config.memory_size)
    traversals = dataclasses.replace(traversals, watches=watches and policies is not None)
    return DeepCFRParts(Collector(game, traversals), regrets, policies)
