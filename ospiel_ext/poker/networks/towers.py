"""A two-tower network for hold'em: a choice's regret is the product of two embeddings.

One tower embeds the cards, and the other the betting with a choice. So each is computed once, and
the regrets of all hands at all decisions are one product of matrices.

    C  choices at a decision        W  the width of an embedding
    O  outputs at a decision: one for each choice, unless `fit_sizes` gives a Gaussian several
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import Namespace, Numeric, Params, PyTree
from ospiel_ext.core import max_rows, sum_rows, take
from ospiel_ext.core.kernels import barrier
from ospiel_ext.networks import mixtures
from ospiel_ext.networks.mixtures import Mixture
from ospiel_ext.networks.modules import MLP
from ospiel_ext.options import Options, option, options
from ospiel_ext.poker.envs import poker_observation
from ospiel_ext.poker.games import betting as bets
from ospiel_ext.poker.games.holdem import Holdem
from ospiel_ext.poker.networks import fitted_sizes, tower_inputs
from ospiel_ext.poker.ranges.holdings import flop_holdings

FIRST_REGRET = 0.1  # It is added to every output, so that a new network plays uniformly.
# The factor on a flop's embedding, which is trained only in the few steps that draw that flop.
_FLOP_GAIN = 8


@options
class TowerConfig(Options):
    """The architecture of the towers, which a policy file stores."""

    width: int = option(160, "The units in each layer over the cards.", low=1, high=4096)
    num_layers: int = option(2, "The hidden layers of each tower.", low=1, high=32)
    leak: float = option(0.1, "The activation's slope below 0.", low=0, high=1)
    num_components: int | None = option(
        None, "The Gaussians in the mixture of sizes, if there is one.", low=3, high=100
    )
    flop_embedding: bool = option(False, "Whether each flop has its own biases in the card tower.")
    fit_sizes: bool = option(False, "Whether each Gaussian's mean and scale depend on the hand.")

    @property
    def embedding_width(self) -> int:
        """W, which is also the width of the layers over the betting."""
        return -(-3 * self.width // 5)


class CardInputs(NamedTuple):
    """What the card tower reads of some hands."""

    features: Numeric  # [n, F]
    # As `FlopHoldings` numbers them; 0 before the flop. [n], or [k] if each serves n / k hands.
    flops: Numeric


class Bettings(NamedTuple):
    """The betting before each of n decisions."""

    betting: bets.Betting
    shares: Array  # [n, turns] each action's share of the pot; -1 if it has not come

    def after(self, rules: bets.Rules, actions: Array) -> "Bettings":
        """Returns the lines after [n] actions; a negative one changes nothing."""
        return Bettings(*poker_observation.after(rules, *self, actions))


class Choices(NamedTuple):
    """The choices at n decisions, and the inputs that the betting tower reads for them."""

    legal: Array  # [C, n]
    actions: Array  # [C, n] in a mixture, the amount at each component's mean
    decision_inputs: Array  # [n, F]
    choice_inputs: Array  # [O, n, F]


class CardTower(nn.Module):
    """From [..., F] features to [..., W] embeddings."""

    config: TowerConfig
    num_layers: int

    @nn.compact
    def __call__(self, features: Array, biases: Sequence[Array] = ()) -> Array:
        config = self.config
        hidden = MLP(config.width, self.num_layers, config.leak, name="body")(features, biases)
        embeddings = nn.Dense(config.embedding_width, name="head")(hidden)
        return embeddings + 2.0 * (np.arange(config.embedding_width) == 0)  # a bias for the choices


class BettingTower(nn.Module):
    """Maps `Choices` to [O, n, W] embeddings.

    Each is a mixture of a few embeddings of its decision.

    So a regret is a continuous function of the size, and near sizes learn together.
    """

    config: TowerConfig

    @nn.compact
    def __call__(self, choices: Choices) -> Array:
        config = self.config
        width = self.config.embedding_width
        hidden = MLP(width, config.num_layers, config.leak, name="body")(choices.decision_inputs)
        shares = choices.choice_inputs
        heads = nn.Dense(shares.shape[2] * width, name="head")(hidden) / width**0.5
        return _mixed(shares, heads.reshape(len(heads), -1, width))


@jax.custom_vjp
def _mixed(shares: Array, heads: Array) -> Array:
    """The einsum "cnf,nfw->cnw", for fixed shares. As n products it is far slower on a CPU."""
    shares, heads = barrier((shares, heads))
    return barrier(sum_rows([shares[..., i, None] * heads[:, i] for i in range(heads.shape[1])]))


def _mixed_back(shares: Array, slopes: Array) -> tuple[None, Array]:
    shares, slopes = barrier((shares, slopes))
    return None, barrier(
        sum_rows([shares[i, ..., None] * slopes[i, :, None] for i in range(len(shares))])
    )


_mixed.defvjp(lambda shares, heads: (_mixed(shares, heads), shares), _mixed_back)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Towers:
    """Pure functions of the parameters: for each round, a card tower and a betting tower."""

    config: TowerConfig
    rules: bets.Rules

    @property
    def num_choices(self) -> int:
        """C: a fold, a call, and the sizes or components."""
        count = self.config.num_components
        return self.rules.num_candidates if count is None else bets.RAISE + count

    @property
    def num_outputs(self) -> int:
        """O: with fitted sizes, a fold, a call and the cells of `mixtures.num_advantages`."""
        if not self.config.fit_sizes:
            return self.num_choices
        return bets.RAISE + mixtures.num_advantages(self.num_choices - bets.RAISE)

    def strategy(self, regrets: Array, legal: Array) -> Array:
        """Returns [C, n, G] regret matching on [O, n, G] outputs, given [C, n] what is legal."""
        return strategy(
            fitted_sizes.by_choice(regrets) if self.config.fit_sizes else regrets, legal
        )

    def cumulative(self, regrets: Array, legal: Array, actions: Array, amounts: Array) -> Array:
        """Returns [E, n, G] the probability that the action's number is at most each amount.

        Args:
            regrets: [O, n, G]
            legal: [C, n] as in `Choices`.
            actions: [C, n] as in `Choices`.
            amounts: [E, n]
        """
        play = self.strategy(regrets, legal)
        count = len(play) if self.config.num_components is None else bets.RAISE
        certain = sum_rows([play[c] * (actions[c] <= amounts)[..., None] for c in range(count)])
        if self.config.num_components is None:
            return certain
        ends = actions[bets.RAISE], jnp.full_like(actions[0], self.rules.stack)
        if self.config.fit_sizes:
            means, deviations = fitted_sizes.gaussians(regrets)
        else:
            means, deviations = (x.T[..., None] for x in self.components(*ends)[1:])
        means, slopes = barrier((means, 0.5**0.5 / deviations))
        edges = barrier(mixtures.upper_edges(amounts, *ends))[..., None]
        each = zip(play[bets.RAISE :], means, slopes, strict=True)
        raises = [w * (0.5 + 0.5 * jax.lax.erf((edges - mean) * slope)) for w, mean, slope in each]
        return certain + sum_rows(raises) * (amounts >= ends[0])[..., None]

    def shapes(self, game: Holdem) -> Params:
        """Returns the shapes of the parameters."""

        def initialized(tables: list[Array]) -> Params:
            key = jax.random.key(0)
            choices = self.choices(self.start(1))
            of_bets = BettingTower(self.config).init(key, choices)["params"]
            return [
                {"cards": self._card_tower(i).init(key, table)["params"], "bets": of_bets}
                for i, table in enumerate(tables)
            ]

        config = self.config
        first = tower_inputs.class_inputs(game.cards, sum(game.num_board_cards))
        counts = [first.shape[1]]
        if game.rules.num_rounds > 1:
            counts.append(tower_inputs.num_holding_inputs(game.cards))
        shapes = jax.eval_shape(initialized, [np.zeros((1, n), np.float32) for n in counts])
        if config.flop_embedding and len(shapes) > 1:
            shape = config.num_layers, len(flop_holdings(game.cards).counts), config.width
            shapes[1]["flops"] = {"embedding": jax.ShapeDtypeStruct(shape, np.float32)}
        return shapes

    def initial_params(self, game: Holdem, key: np.ndarray) -> Params:
        """Returns random parameters in NumPy, whose outputs are near 0."""
        rng = np.random.default_rng(key)

        def drawn(path: PyTree, like: PyTree) -> np.ndarray:
            gain = {"cards": 0.5, "bets": 0.02}[path[1].key] if path[-2].key == "head" else 1
            scale = (like.ndim == 2) * (2 * gain / len(like)) ** 0.5
            return scale * rng.standard_normal(like.shape, np.float32)

        return jax.tree.map_with_path(drawn, self.shapes(game))

    def embed_cards(self, params: Params, round_: int, inputs: CardInputs) -> Array:
        """Returns [n, W] embeddings of rows of the round's `card_inputs`."""
        of_round = params[round_]
        features = barrier(inputs.features.astype(jnp.float32))
        tables = of_round["flops"]["embedding"] if "flops" in of_round else ()
        rows = (_FLOP_GAIN * barrier(take(table, inputs.flops)) for table in tables)
        biases = [row.repeat(len(features) // len(row), axis=0) for row in rows]
        return self._card_tower(round_).apply({"params": of_round["cards"]}, features, biases)  # type: ignore[return-value]

    def embed_choices(self, params: Params, round_: int, choices: Choices) -> Array:
        """Returns the [O, n, W] embeddings of choices."""
        return BettingTower(self.config).apply({"params": params[round_]["bets"]}, choices)  # type: ignore[return-value]

    def start(self, count: int) -> Bettings:
        """Returns a batch of copies of the first decision."""
        return Bettings(*poker_observation.start(self.rules, count))

    def choices(self, lines: Bettings) -> Choices:
        """Returns the choices: to fold, to call, and each size of the menu or of the mixture."""
        rules = self.rules
        betting = lines.betting
        actions = self.candidates(betting)
        valued = actions
        if self.config.fit_sizes:  # The network values the amount at the middle of each cell.
            cells = mixtures.spread_amounts(*self.ends(betting), self.num_outputs - bets.RAISE)
            valued = jnp.hstack([actions[:, : bets.RAISE], cells])
        totals = rules.commitment(betting, valued.T, jnp)
        return Choices(
            rules.legal_mask(betting, actions, jnp).T,
            actions.T,
            tower_inputs.decision_inputs(rules, *lines),
            tower_inputs.choice_inputs(rules, betting, totals),
        )

    def candidates(self, betting: bets.Betting, xp: Namespace = jnp) -> Array:
        """Like `Rules.candidates`.

        Mixture components that round to the same amount count only once.
        """
        if (count := self.config.num_components) is None:
            return self.rules.candidates(betting, xp)
        amounts = mixtures.spread_amounts(*self.ends(betting, xp), count, xp)
        return xp.hstack(
            [xp.tile(np.array([bets.FOLD, bets.CALL], np.int32), (len(amounts), 1)), amounts]
        )

    def components(self, low: Array, high: Array) -> Mixture:
        """Returns the Gaussians of the choices that raise, each of weight 1, given the `ends`.

        With fitted sizes, these are only the proposals from which training draws its amounts.
        """
        if self.config.fit_sizes:
            return fitted_sizes.proposals(self.num_choices, len(low))
        amounts = mixtures.spread_amounts(low, high, self.num_choices - bets.RAISE)
        return mixtures.around(amounts, low, high)

    def ends(self, betting: bets.Betting, xp: Namespace = jnp) -> tuple[Array, Array]:
        """Returns [n] the least raise and the greatest."""
        assert isinstance(self.rules, bets.NoLimit)
        low = self.rules.least_raise(betting, xp)
        return low, xp.full_like(low, self.rules.stack)

    def _card_tower(self, round_: int) -> CardTower:
        return CardTower(self.config, self.config.num_layers if round_ else 0)


def card_inputs(game: Holdem) -> list[CardInputs]:
    """Returns each round's table: a row for each class of hands, or on the flop each holding."""
    first = tower_inputs.class_inputs(game.cards, sum(game.num_board_cards))
    rounds = [CardInputs(first, np.zeros(len(first), np.int32))]
    if game.rules.num_rounds > 1:
        counts = flop_holdings(game.cards).counts
        flops = np.arange(len(counts), dtype=np.int32).repeat(counts)
        rounds.append(CardInputs(tower_inputs.holding_inputs(game.cards), flops))
    return rounds


def regrets(bets: Array, cards: Array) -> Array:
    """Returns [O, n, G], given [O, n, W] embeddings of choices and [W, G] of hands."""
    return (bets.reshape(-1, len(cards)) @ cards).reshape(*bets.shape[:2], -1) + FIRST_REGRET


def strategy(regrets: Array, legal: Array) -> Array:
    """Regret matching on [C, n, G], given [C, n]; where none is positive, the best is played."""
    masked = jnp.where(legal[..., None], regrets, -1e9)
    best = max_rows(masked)
    # Where no regret is positive, the floor lies just below the best one, which then gets all the
    # play.
    floor = barrier(jnp.where(best > 1e-6, 0, best * (1 + 1e-5) - 1e-6))
    weights = jnp.maximum(masked - floor, 0)
    return barrier(weights * barrier(1 / sum_rows(weights)))
