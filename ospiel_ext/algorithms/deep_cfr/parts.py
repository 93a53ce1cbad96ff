"""Builds the parts of a Deep CFR solver from its options."""

import dataclasses
from typing import Any, NamedTuple

import pyspiel

from ospiel_ext.algorithms.cfr import sampling
from ospiel_ext.algorithms.deep_cfr.collection import Collector, Traversals
from ospiel_ext.algorithms.deep_cfr.config import ContinuousConfig, DeepCFRConfig
from ospiel_ext.algorithms.deep_cfr.continuous import Advantages, Density
from ospiel_ext.algorithms.deep_cfr.objectives import Discrete
from ospiel_ext.algorithms.deep_cfr.regressions import (
    Bootstrapped,
    BootstrappedPlus,
    Merged,
    Regression,
    Reservoir,
)
from ospiel_ext.core import all_devices
from ospiel_ext.envs.environment import Environment
from ospiel_ext.networks import mixtures
from ospiel_ext.networks.model import NetworkConfig, make_model
from ospiel_ext.networks.training import Trainer
from ospiel_ext.options import Values


class DeepCFRParts(NamedTuple):
    """What an iteration works with."""

    collector: Collector
    regrets: Regression
    policies: Reservoir | None  # None where the average is the mixture of all regret networks


def make_objective(config: DeepCFRConfig) -> tuple[Discrete, Values]:
    """Returns the objective, and the fields of the regret network's config that go with it."""
    if not isinstance(config, ContinuousConfig):
        return Discrete(), {}
    fields = {"sizes": "advantages", "num_components": config.num_components}
    if config.objective == "advantage":
        num_cells = mixtures.num_advantages(config.num_components)
        return Advantages(config.num_sizes, num_cells, config.exploration), fields
    by_regret = config.objective == "thesis_text"
    return Density(config.num_sizes, by_regret), fields | {"sizes": "density"}


def make_parts(
    config: Any, game: pyspiel.Game, env: Environment, watches: bool = True, **changes: Any
) -> DeepCFRParts:
    """Returns the parts.

    Args:
        config: a `DeepCFRConfig` with every default filled in.
        game: the game, turn-based.
        env: its environment.
        watches: whether a policy network learns from the other players' traversals.
        **changes: fields that replace those of the networks' `NetworkConfig`.
    """
    (objective, fields), mesh = make_objective(config), all_devices()
    fields |= config.network_values() | changes
    network = NetworkConfig(**fields, head="shares" if config.merge else "regrets")
    model, policies = make_model(network, game, env), None
    rate, batch_size = config.learning_rate, config.train_batch_size
    trainer = Trainer(rate, batch_size, annealed=config.anneal, mesh=mesh)
    trainer = trainer.for_steps(config.train_steps)
    regrets: Regression = Merged(env, model, objective, trainer)
    if config.rule == "cfr_plus":
        regrets = BootstrappedPlus(env, model, objective, trainer, 0.0, config.memory_size)
    elif not config.merge:
        kind = Bootstrapped if config.bootstrap else Reservoir
        regrets = kind(env, model, objective, trainer, 1.0, config.memory_size)
    if config.average == "policy_network":
        network = dataclasses.replace(network, head="softmax", sizes=network.sizes and "density")
        average = make_model(network, game, env)
        trainer = trainer.for_steps(config.policy_train_steps)
        policies = Reservoir(env, average, None, trainer, config.gamma, config.memory_size)
    own = sampling.ExternalSampling() if config.k is None else sampling.RobustSampling(config.k)
    scheme = sampling.Sampling(own, num_rollouts=config.num_rollouts)
    watches = watches and policies is not None
    traversals = Traversals(env, model, objective, scheme, mesh, watches, config.num_traversals)
    return DeepCFRParts(Collector(game, traversals), regrets, policies)
