"""The options of Deep CFR, and their defaults in each of its forms."""

from typing import Any, ClassVar, Self

import pyspiel

from ospiel_ext import errors, registry
from ospiel_ext.algorithms.cfr.sampling import takes_k
from ospiel_ext.algorithms.neural_config import BY_GAME, NeuralSolverConfig
from ospiel_ext.algorithms.shared_options import gamma_option, max_networks_option
from ospiel_ext.core import hardware
from ospiel_ext.envs.environment import JaxEnvironment
from ospiel_ext.envs.host_cost import affordable_decisions, affordable_samples, widest_traversal
from ospiel_ext.games.forms import forms_of
from ospiel_ext.options import Values, option, options, preset_option
from ospiel_ext.solving.algorithm import Algorithm
from ospiel_ext.trees.compiled import CompiledGame, compile_if_small
from ospiel_ext.trees.probing import traversal_sizes

THESIS = {
    "ranges": False,
    "online": False,
    "num_traversals": 4000,
    "sampling": "external",
    "merge": False,
    "bootstrap": False,
    "memory_size": 40_000_000,
    "average": "networks",
    "gamma": 1.0,
    "width": 96,
    "num_layers": 3,
    "leak": 0.0,
    "hand_strength": False,
    "all_in_equity": False,
    "train_steps": 3000,
    "train_batch_size": 5000,
    "learning_rate": 1e-4,
    "reinitialize": True,
    "anneal": False,
}
# The options of the form on ranges, and those of both forms. All others are those of traversals.
_OF_RANGES = ["num_trees", "num_flops", "tree_width", "flop_embedding", "fit_sizes"]
_OF_BOTH = ["preset", "ranges", "max_nodes", "width", "num_layers", "leak", "num_components"]
_OF_BOTH += ["gamma", "train_steps", "learning_rate", "native", "optimizer", "loss"]
# The options of traversals that only a fit to buffers reads.
_OF_BUFFERS = ["merge", "bootstrap", "rule", "memory_size", "average", "max_networks"]
_OF_BUFFERS += ["policy_train_steps", "train_batch_size", "anneal", "reinitialize"]
RANGES_HELP = (
    "In hold'em, score every hand against the opponent's whole range, in place of the paper's "
    "traversals. It is the default where the game is too large to enumerate. An option of the "
    "other form is an error."
)
_ONLINE_STEPS = 50  # in an iteration
_STEP_TRAVERSALS = 256  # for each player in an online step
_HOST_DECISIONS = 20_000  # the most for each player in an iteration, on pyspiel states
_NATIVE_DECISIONS = 400_000  # the same inside `jit`, in a game whose traversals are long


def form_on_ranges(
    game: pyspiel.Game, family: str, wanted: bool | None
) -> type[Algorithm[Any]] | None:
    """Returns the form on ranges of "deep_cfr" or "dncfr", if the option `ranges` leads to it."""
    forms = forms_of(game)
    algorithm = None if wanted is False else forms.algorithm_on_ranges(family)
    if wanted and algorithm is None:
        raise errors.InvalidArgumentError(
            f"ranges=True is for hold'em that ends by the flop, not {game}. Leave it out."
        )
    return algorithm if algorithm is not None and (wanted or forms.prefers_ranges()) else None


def is_small_game(game: pyspiel.Game, compiled: CompiledGame | None) -> bool:
    """Returns whether the defaults for a game of about the size of Leduc poker apply."""
    return compiled is not None and not forms_of(game).runs_in_jit and compiled.num_nodes < 20_000


@options
class DeepCFRConfig(NeuralSolverConfig):
    """The options of `deep_cfr`. Any that is None is chosen for the game."""

    presets: ClassVar[dict[str, Values]] = {"cpu": {}, "accelerator": {}, "thesis": THESIS}

    step_options: ClassVar[tuple[str, ...]] = ("learning_rate", "anneal")

    preset: str = preset_option(presets)
    ranges: bool | None = option(None, RANGES_HELP)
    num_trees: int | None = option(
        None,
        "With ranges, the samples of the betting in a gradient step, which run side by side. By "
        "default 2, or one for each device.",
        low=1,
        high=4096,
    )
    num_flops: int = option(8, "With ranges, the flops in each sample.", low=1, high=4096)
    tree_width: int = option(
        64, "With ranges, the most decisions at one depth of a sample.", low=4, high=4096
    )
    flop_embedding: bool = option(
        True, "With ranges, give each flop its own biases in the layers over the cards."
    )
    online: bool | None = option(
        None,
        "By traversals, make one gradient step after each small batch of them, and keep no buffer. "
        "It is the default in hold'em of up to two rounds that is not enumerated, unless an option "
        "of the buffers or of their fits is given.",
    )
    num_traversals: int | None = option(
        None, "Traversals per player per iteration." + BY_GAME, low=1, high=10_000_000
    )
    num_rollouts: int = option(0, "Further on-policy games for each action value.", low=0, high=64)
    sampling: str | None = option(
        None,
        "Follow all of the traverser's actions, or k of them." + BY_GAME,
        choices=registry.SAMPLERS.names,
    )
    k: int | None = option(None, "The actions that robust sampling follows." + BY_GAME, low=1)
    merge: bool | None = option(
        None,
        "Keep a table of regrets for each information state, in place of a reservoir. It needs a "
        "game that can be enumerated, and is off by default.",
    )
    bootstrap: bool | None = option(
        None,
        "Read a reservoir's earlier regrets from the previous network, which has far less noise "
        "than the samples. It is the default unless networks are reinitialized.",
    )
    rule: str | None = option(
        None,
        "With bootstrap, clip regrets at 0 as CFR+ does, which is the default; or weight iteration "
        "t by t, as linear CFR does.",
        choices=("cfr_plus", "lcfr"),
    )
    memory_size: int | None = option(
        None, "The samples in each reservoir, on all devices." + BY_GAME, low=1, high=2**30 - 1
    )
    average: str | None = option(
        None,
        "The mixture of every iteration's networks, which is the default where the game is "
        "enumerated, or one network that is fitted to their play.",
        choices=("networks", "policy_network"),
    )
    max_networks: int = max_networks_option()
    gamma: float | None = gamma_option(
        None, "By default 2, or 1 where a small game's networks follow CFR+ and are mixed."
    )
    train_steps: int | None = option(
        None, "Gradient steps for each regret network per iteration." + BY_GAME, low=1, high=10**8
    )
    policy_train_steps: int | None = option(
        None,
        "Gradient steps for each policy network; by default half of train_steps.",
        low=1,
        high=10**8,
    )
    train_batch_size: int = option(512, "Samples in a gradient step.", low=1, high=10**6)
    learning_rate: float | None = option(
        None,
        "Adam's rate at the start of a fit, by default 0.004. Online and with ranges it is the "
        "highest rate of the run, by default 0.02 and 0.01.",
        low=0,
        high=1e30,
    )
    anneal: bool = option(True, "Lower the rate along a cosine in each fit.")
    reinitialize: bool = option(False, "Fit each regret network from nothing, not from the last.")

    def on_ranges(self, game: pyspiel.Game) -> Self:
        """Returns the options with the defaults for ranges filled in."""
        for name in self._of_traversals():
            self.only_for(name, False, "ranges=False")
        self.only_for(
            "optimizer", not isinstance(self.optimizer, str), "ranges=False, if it is a name"
        )
        if self.preset == "thesis":
            raise errors.InvalidArgumentError(
                f"preset={self.preset} makes traversals. Leave out the preset, or ranges."
            )
        for name in ("num_flops", "flop_embedding"):
            self.only_for(name, forms_of(game).has_range_form, "betting on the flop")
        values: Values = {"ranges": True, "num_layers": 2, "train_steps": 50, "gamma": 2.0}
        if isinstance(self.optimizer, str | None):
            values["learning_rate"] = 0.01
        values["num_trees"] = max(2, len(hardware.current().all_devices()))
        values |= self.widened({"width": 160})
        return self.with_defaults(values)

    def is_online(self, game: pyspiel.Game) -> bool:
        """Returns whether traversals are learned from online, and not through buffers."""
        if self.online is not None:
            return self.online
        forms = forms_of(game)
        needs_buffers = any(map(self.is_changed, self._of_buffers()))
        if needs_buffers or not forms.runs_in_jit or forms.has_long_traversals:
            return False
        # An enumerated game has an exact average of the strategies, which suits the buffers.
        return compile_if_small(game, self.max_nodes) is None

    def for_online(self, game: pyspiel.Game, env: JaxEnvironment) -> Self:
        """Returns the options with the defaults for online traversals filled in."""
        if self.preset == "thesis":
            raise errors.InvalidArgumentError(
                "preset=thesis fits its networks to buffers. Leave out the preset, or online."
            )
        self._refuse_options_of_ranges()
        for name in self._of_buffers():
            self.only_for(name, False, "online=False")
        values: Values = {"ranges": False, "online": True, "width": 64, "num_layers": 3}
        values |= {"sampling": "external" if self.k is None else "robust", "k": 3}
        values |= {"network": "mlp", "gamma": 2.0}
        if isinstance(self.optimizer, str | None):
            values["learning_rate"] = 0.02
        in_a_step = _STEP_TRAVERSALS
        if env.on_host or (forms_of(game).has_jax_rules and not env.tables):
            on_the_host = self._on_the_host(game)
            in_a_step = min(in_a_step, -(-on_the_host["num_traversals"] // _ONLINE_STEPS))
            values |= {name: on_the_host[name] for name in on_the_host.keys() & {"sampling", "k"}}
        elif forms_of(game).has_long_traversals:
            in_a_step = min(in_a_step, -(-self._long_traversals(game) // _ONLINE_STEPS))
        steps = _ONLINE_STEPS if self.num_traversals is None else self.num_traversals // in_a_step
        values["train_steps"] = max(steps, 1)
        values["num_traversals"] = in_a_step * (self.train_steps or _ONLINE_STEPS)
        if not takes_k(self.sampling or values["sampling"]):
            self.only_for("k", False, "sampling=robust")
            del values["k"]
        return self.filled(game, env, **values)

    def for_game(
        self, game: pyspiel.Game, compiled: CompiledGame | None, env: JaxEnvironment
    ) -> Self:
        """Returns the options with the defaults for traversals with buffers filled in."""
        self._refuse_options_of_ranges()
        forms = forms_of(game)
        enumerated = compiled is not None
        if self.merge and not (enumerated and self._can_merge()):
            raise errors.InvalidArgumentError(
                f"merge=True needs a game of up to max_nodes={self.max_nodes:,} histories, and the "
                "default objective. Raise max_nodes, or leave merge out."
            )
        values: Values = {"ranges": False, "width": 64, "num_layers": 2, "memory_size": 2_000_000}
        values |= {"sampling": "external" if self.k is None else "robust", "k": 3}
        values |= {"num_traversals": 10_000, "train_steps": 150}
        values["online"] = False
        values["merge"] = bool(self.merge)
        if isinstance(self.optimizer, str | None):
            values["learning_rate"] = 0.004
        is_small = is_small_game(game, compiled)
        if is_small:
            values |= {"num_traversals": 2000, "train_steps": 100 if values["merge"] else 400}
        elif enumerated and not forms.runs_in_jit:
            values |= {"width": 96, "num_layers": 3, "train_steps": 200}
        elif env.on_host or forms.has_jax_rules:
            values |= self._on_the_host(game)
        elif forms.has_long_traversals:
            values["num_traversals"] = min(values["num_traversals"], self._long_traversals(game))
        values["bootstrap"] = not (values["merge"] or self.reinitialize)
        self.only_for("bootstrap", not (self.bootstrap and values["merge"]), "merge=False")
        values["rule"] = "cfr_plus"
        values["average"] = "networks" if enumerated or game.num_players() < 2 else "policy_network"
        values["policy_train_steps"] = -(-(self.train_steps or values["train_steps"]) // 2)
        chosen = values | {name: v for name, v in vars(self).items() if v is not None}
        by_network = chosen["average"] == "policy_network"
        if by_network and game.num_players() < 2:
            raise errors.InvalidArgumentError(
                "A policy network learns from the other players' traversals, and this game has "
                "one player. Use average=networks."
            )
        is_plus = chosen["bootstrap"] and chosen["rule"] == "cfr_plus"
        values["gamma"] = 1.0 if is_small and is_plus and not by_network else 2.0
        for name, applies, setting in [
            ("k", takes_k(chosen["sampling"]), "sampling=robust"),
            ("rule", chosen["bootstrap"], "bootstrap=True"),
            ("policy_train_steps", by_network, "average=policy_network"),
            ("memory_size", by_network or not chosen["merge"], "merge=False or a policy network"),
            ("max_networks", not by_network and (not enumerated or forms.is_abstraction), _KEPT),
        ]:
            self.only_for(name, applies, setting)
            if not applies:
                values.pop(name, None)
        return self.filled(game, env, **values)

    def _of_traversals(self) -> list[str]:
        return [name for name in vars(self) if name not in _OF_RANGES + _OF_BOTH]

    def _of_buffers(self) -> list[str]:
        return _OF_BUFFERS

    def _refuse_options_of_ranges(self) -> None:
        for name in filter(vars(self).__contains__, _OF_RANGES):
            self.only_for(name, False, "ranges=True")

    def _can_merge(self) -> bool:
        return True

    def _long_traversals(self, game: pyspiel.Game) -> int:
        """Returns how many traversals of a game with many rounds an iteration can afford."""
        first_sized = game.first_sized_action() if self.environment_values().get("sized") else None
        (size,) = traversal_sizes(game, [self.k or game.num_distinct_actions()], first_sized)
        return max(1, round(_NATIVE_DECISIONS / (1 + size)))

    def _on_the_host(self, game: pyspiel.Game) -> Values:
        widest = game.num_distinct_actions()
        may_narrow = self.sampling is None or takes_k(self.sampling)
        widths = [widest, 3, 2, 1] if may_narrow else [widest]
        k, size = widest_traversal(game, [self.k] if self.k else widths)
        decisions = min(_HOST_DECISIONS, affordable_decisions(game)) / (1 + self.num_rollouts)
        values = {"num_traversals": max(1, round(decisions / size)), "k": k}
        robust = {"sampling": "robust"} if k < widest else {}
        values["memory_size"] = affordable_samples(game, 300_000, action_bytes=6)
        steps = min(100, max(25, round(decisions / 80)))  # Few samples need few steps.
        return values | robust | {"width": 128, "train_steps": steps}


_KEPT = "average=networks, in a game that is not enumerated or is an abstraction"
