"""Registers a user's solvers, rules, samplers and networks, so that they can be chosen by name."""

import functools
import inspect
import re
from collections.abc import Callable
from typing import Any

from ospiel_ext import errors, registry
from ospiel_ext.algorithms.cfr.solver import TabularSolver, rule_solver
from ospiel_ext.solving.algorithm import Algorithm, SolverConfig
from ospiel_ext.solving.solver import Solver

# These names already mean something as the value of an option that also takes registered names.
_RESERVED = {
    "rule": r"fictitious_play|deep_.*",
    "sampler": r"none|chance|outcome|variance_reduced|probing|average_strategy",
}


def register_solver(solver: Any = None, *, name: str | None = None) -> Any:
    """Registers an algorithm of your own. It also works as a decorator, with or without `name`.

    The name then works in `make_solver`, `load_solver` and `compare`. The command knows it, with a
    flag for each option, if it is given `--import_module`.

    Args:
        solver: a subclass of `extending.Algorithm`, or of a solver class such as
            `extending.TabularSolver`.
        name: by default the class's `name`, or else its own name in snake case.

    Returns:
        The class.
    """
    if solver is None:
        return functools.partial(register_solver, name=name)
    if not (inspect.isclass(solver) and issubclass(solver, Algorithm | Solver)):
        raise errors.InvalidArgumentError(
            f"register_solver takes a subclass of Algorithm or Solver, not {solver!r}. For a "
            "function that returns a Rule, use register_rule."
        )
    registry.check_is_complete(solver)
    _check_config(solver)
    name = name or vars(solver).get("name") or registry.name_of(solver)
    solver_class: Any = solver if issubclass(solver, Solver) else _solver_running(solver)
    is_rule = issubclass(solver_class, TabularSolver) and solver_class.Config.is_full_width()
    if is_rule:
        _check_not_reserved(registry.RULES, name)
    registry.SOLVERS.add(name, solver_class)
    if is_rule:
        registry.RULES.add(name, solver_class)
    solver_class.name = name
    return solver


def register_rule(rule: Any = None, *, name: str | None = None) -> Any:
    """Registers an update rule of your own. It also works as a decorator.

    The name is then a full-width solver. It is also a choice of `rule` in `mccfr`, `vcfr` and
    `psrl_cfr`, and of `update` in `composed_cfr`, `cfr_br` and `rcfr`.

    Args:
        rule: a function that returns an `extending.Rule`. Each of its parameters becomes an option,
            and needs a default. A parameter named `utility_range` gets the game's largest return
            less its least.
        name: by default the function's name.

    Returns:
        The function.

    Examples:
        >>> import pyspiel
        >>> from ospiel_ext import make_solver, register_rule
        >>> from ospiel_ext.extending import Rule
        >>> @register_rule
        ... def cubic_cfr_plus(gamma=3.0):
        ...     return Rule(gamma, plus=True)
        >>> solver = make_solver("cubic_cfr_plus", pyspiel.load_game("kuhn_poker"))
        >>> solver.run(1000, progress=False)
        >>> solver.exploitability() < 1e-3
        True
    """
    if rule is None:
        return functools.partial(register_rule, name=name)
    if not inspect.isfunction(rule):
        raise errors.InvalidArgumentError(
            f"register_rule takes a function that returns a Rule, not {rule!r}."
        )
    register_solver(rule_solver(rule.__name__, rule), name=name or rule.__name__)
    return rule


def register_sampler(sampler: Any = None, *, name: str | None = None) -> Any:
    """Registers a way to sample the traverser's actions. It also works as a decorator.

    The name is then a choice of `sampling` in `mccfr`, `deep_cfr`, `continuous_deep_cfr`,
    `composed_cfr`, `cfr_br` and `rcfr`.

    Args:
        sampler: a `record` class that implements `extending.Scheme`, or a function that returns an
            instance of one. If it has a parameter `k`, it gets the solver's option `k`.
        name: by default its own name in snake case.

    Returns:
        The class or function.
    """
    if sampler is None:
        return functools.partial(register_sampler, name=name)
    _add_factory(registry.SAMPLERS, sampler, name, offered=["k"])
    return sampler


def register_network(network: Any = None, *, name: str | None = None) -> Any:
    """Registers the body of a network. It also works as a decorator.

    The name is then a choice of `network` in every solver that has that option. Files hold the
    name, so they load wherever the network has been registered.

    Args:
        network: a Flax module class, or a function that returns a module. The module maps [B, F]
            inputs to features, and the solver adds a linear head. Any parameters named `width`,
            `num_layers` and `leak` get the solver's options of those names.
        name: by default its own name in snake case.

    Returns:
        The class or function.
    """
    if network is None:
        return functools.partial(register_network, name=name)
    _add_factory(registry.NETWORKS, network, name, offered=["width", "num_layers", "leak"])
    return network


def _add_factory(
    parts: registry.Registry, factory: Callable[..., object], name: str | None, offered: list[str]
) -> None:
    """Registers a class or function, which must be callable with only the `offered` arguments."""
    if not (inspect.isclass(factory) or inspect.isfunction(factory)):
        raise errors.InvalidArgumentError(
            f"Register a class or a function that makes the {parts.kind}, not {factory!r}."
        )
    for parameter in inspect.signature(factory).parameters.values():
        if parameter.default is parameter.empty and parameter.name not in offered:
            raise errors.InvalidArgumentError(
                f"Give {parameter.name} a default in {factory.__name__}. A solver passes a "
                f"{parts.kind} only {', '.join(offered)}."
            )
    name = name or registry.name_of(factory)
    _check_not_reserved(parts, name)
    parts.add(name, factory)


def _check_not_reserved(parts: registry.Registry, name: str) -> None:
    if parts.kind in _RESERVED and re.fullmatch(_RESERVED[parts.kind], str(name)):
        raise errors.InvalidArgumentError(
            f"The package already uses {name!r} where a {parts.kind} is chosen. Pass another name "
            "with name=."
        )


def _check_config(solver: Any) -> None:
    config = getattr(solver, "Config", None)
    if not (inspect.isclass(config) and issubclass(config, SolverConfig)):
        raise errors.InvalidArgumentError(
            f"{solver.__name__}.Config must be a subclass of extending.SolverConfig."
        )
    if inspect.get_annotations(config) and "__dataclass_fields__" not in vars(config):
        raise errors.InvalidArgumentError(
            f"Put @options above {solver.__name__}.Config, so that its fields become options."
        )
    # A solver's options share keyword arguments and flags with these.
    taken = {"algorithm", "game", "config", "seed", "accept", "out", "resume", "progress", "help"}
    taken |= {"iterations", "seconds", "target_exploitability", "eval_every", "devices", "name"}
    if clashes := taken & {declared.name for declared in config.declared()}:
        raise errors.InvalidArgumentError(
            f"Rename the option {min(clashes)} of {solver.__name__}: every solver already has a "
            "setting of that name."
        )


def _solver_running(algorithm: type[Algorithm]) -> type[Solver]:
    attributes = {
        "algorithm_class": algorithm,
        "Config": algorithm.Config,
        "__doc__": algorithm.__doc__ or algorithm.__name__,
        "__module__": algorithm.__module__,
    }
    return type(algorithm.__name__, (Solver,), attributes)
