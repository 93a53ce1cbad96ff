"""The gradient of the two towers' loss, on one sampled betting tree and a few flops."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.core import kernels, record, static, sum_rows, take, take_all
from ospiel_ext.core.kernels import barrier, transpose
from ospiel_ext.networks.training import ElementLoss
from ospiel_ext.poker.algorithms.deep_cfr import betting_sample, flop_sample, round_pass
from ospiel_ext.poker.algorithms.deep_cfr.betting_sample import Layer, Probe, Widths
from ospiel_ext.poker.algorithms.deep_cfr.flop_sample import Flops
from ospiel_ext.poker.algorithms.deep_cfr.regret_targets import RegretTargets
from ospiel_ext.poker.algorithms.deep_cfr.round_pass import (
    ByPlayer,
    Decisions,
    Hands,
    Regrets,
    RoundPass,
)
from ospiel_ext.poker.games.starting_hands import NUM_CLASSES
from ospiel_ext.poker.networks import towers
from ospiel_ext.poker.networks.towers import CardInputs, Towers
from ospiel_ext.poker.ranges.holdings import Holdings

_PROBE_STRIDE = 3  # Every third hand is a probe.


class EmbeddedRound(NamedTuple):
    """A round of a sample, as the towers see it."""

    layers: list[Decisions]
    bets: list[Array]  # for each layer, [O, n, W]
    cards: Array  # [169, W], or on the flop [B, G, W]


@record
class RangeTraversal:
    """The arrays that describe a hold'em game, with methods that compute a gradient from them."""

    model: Towers
    inputs: list[CardInputs]  # each round's `card_inputs`
    classes: Hands
    holdings: Holdings | None  # The holdings of every flop, if there is betting on the flop.
    targets: RegretTargets = static()
    num_opponents: int = static()  # as in `FlopHoldings`
    widths: Widths = static()
    users_loss: ElementLoss | None = static(default=None)
    num_networks = 1  # The towers of the regrets come first.

    def tree(self, params: Params, flops: Flops | None, key: Array) -> list[Layer]:
        """Returns a sample of the betting. The probes on the flop come from all flops in turn."""

        def probe(number: int, rows: Array, shares: Array, inherit: Array | None) -> Probe:
            cards = self.model.embed_cards(params, number, take_all(self.inputs[number], rows))
            return Probe(transpose(cards), shares / shares.sum(), inherit)

        # Before the flop, each probing hand represents its own class and the next two classes.
        classes = np.arange(0, NUM_CLASSES, _PROBE_STRIDE)
        members = jnp.eye(len(classes)).repeat(_PROBE_STRIDE, 1)[:, :NUM_CLASSES]
        probes = [probe(0, jnp.asarray(classes), members @ self.classes.shares, None)]
        if flops is not None:
            holding = np.arange(0, flops.numbers.shape[1], _PROBE_STRIDE)
            numbers, weights = (x[np.arange(len(holding)) % len(x), holding] for x in flops[:2])
            drawn = take_all(self.holdings, numbers)
            probes.append(
                probe(1, numbers, drawn.share * weights, members @ flop_sample.class_shares(drawn))
            )
        return betting_sample.sample_tree(self.model, self.widths, params, probes, key)

    def regrets(
        self,
        rounds: Sequence[EmbeddedRound],
        flops: Flops | None,
        use: Callable[[list[Regrets], Hands], PyTree],
    ) -> list[PyTree]:
        """Applies `use` to the regrets before the flop, and to those on each of the B flops."""

        def go_down(number: int, cards: Array, reach: ByPlayer) -> RoundPass:
            cards = transpose(cards)
            first = self.model.rules.first_players[number]
            regrets = [barrier(towers.regrets(layer, cards)) for layer in rounds[number].bets]
            layers = rounds[number].layers
            return RoundPass(self.model, layers, first, regrets, reach, after(rounds, number))

        ones = jnp.ones((1, NUM_CLASSES))
        before = go_down(0, rounds[0].cards, (ones, ones))
        if flops is None:
            return [use(before.back_up(self.classes)[1], self.classes)]
        lines = rounds[1].layers[0]
        by_class = jnp.vstack(before.reach_after(lines))
        stakes = jnp.tile(lines.high, 2)[:, None]

        def on_flop(inputs: PyTree) -> PyTree:
            holdings, flop, cards = inputs
            hands = flop_sample.on_flop(
                holdings, flop.weights, flop.other_weights, self.num_opponents
            )
            inherit = flop_sample.class_shares(holdings)
            reach = _halves(by_class @ inherit)
            values, regrets = go_down(1, cards, reach).back_up(hands)
            at_once = stakes * (jnp.vstack(reach[::-1]) @ hands.showdowns)
            gains = barrier((jnp.vstack(values) - at_once) * hands.shares)
            return gains @ transpose(inherit), use(regrets, hands)

        inputs = take_all(self.holdings, flops.numbers), flops, rounds[1].cards
        gains, on_flops = kernels.map_batch(on_flop, inputs)
        gains = sum_rows(gains) / (len(gains) * jnp.maximum(self.classes.shares, 1e-9))
        return [use(before.back_up(self.classes, _halves(gains))[1], self.classes), on_flops]

    def embed(
        self, params: Params, tree: Sequence[Layer], flops: Flops | None
    ) -> list[EmbeddedRound]:
        """Runs the towers."""
        rounds = []
        for number, (layers, widths) in enumerate(zip(tree, self.widths, strict=True)):
            rows = flops.numbers if flops is not None and number else jnp.arange(NUM_CLASSES)
            features, on_flops = self.inputs[number]
            inputs = CardInputs(take(features, rows.ravel()), take(on_flops, rows[..., 0].ravel()))
            cards = self.model.embed_cards(params, number, inputs).reshape(*rows.shape, -1)
            choices = barrier(self.model.choices(layers.lines))
            bets = self.model.embed_choices(params, number, choices)
            decisions = round_pass.by_depth(self.model, layers, choices.legal, widths)
            rounds.append(
                EmbeddedRound(decisions, barrier(jnp.split(bets, np.cumsum(widths[:-1]), 1)), cards)
            )
        return rounds

    def gradient(
        self, params: Params, tree: Sequence[Layer], flops: Flops | None, step: Numeric
    ) -> tuple[Params, Array, Array]:
        """Returns a step's gradient, its loss, and the number of decisions times their hands."""
        rounds, pull_back = self.factors(params, tree, flops)
        use = functools.partial(self.targets.errors, step, self.users_loss)
        errors, losses = zip(*self.regrets(rounds, flops, use), strict=True)
        return pull_back(errors), mean_loss(losses), touched_nodes(rounds, tree)

    def factors(
        self, params: Params, tree: Sequence[Layer], flops: Flops | None
    ) -> tuple[list[EmbeddedRound], Callable[[Sequence[Array]], Params]]:
        """Runs the towers, and returns the way from each round's errors to the gradient too."""

        def run(params: Params) -> PyTree:
            """For each round, [R, W] and [..., G, W], whose product is the predicted regrets."""
            rounds = self.embed(params, tree, flops)
            pairs = []
            for number, of_round in enumerate(rounds):
                rows = round_pass.in_rows(of_round.bets, of_round.layers, after(rounds, number))
                pairs.append((rows, of_round.cards))
            return pairs, rounds

        pairs, pull_back, rounds = jax.vjp(run, params, has_aux=True)
        return rounds, lambda errors: pull_back(list(map(_factor_gradients, pairs, errors)))[0]


def mean_loss(losses: Sequence[Array]) -> Array:
    """Returns the sum over the rounds of the mean over their boards."""
    return sum_rows([loss.mean() for loss in losses])


def touched_nodes(rounds: Sequence[EmbeddedRound], tree: Sequence[Layer]) -> Array:
    """Returns the number of decisions times their hands."""
    each = zip(rounds, tree, strict=True)
    return sum_rows(
        [hands.cards[..., 0].size * (layers.weight > 0).sum() for hands, layers in each]
    )


def _factor_gradients(factors: tuple[Array, Array], errors: Array) -> tuple[Array, Array]:
    """The gradients for a round's two factors, given the [..., R, G] errors on its boards."""
    bets, cards = factors
    by_width = transpose(bets)

    def on_board(inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        errors, cards = barrier(inputs)
        return errors @ cards, transpose(by_width @ errors)

    by_board = tuple(array.reshape(-1, *array.shape[-2:]) for array in (errors, cards))
    of_bets, of_cards = kernels.map_batch(on_board, by_board)
    scale = -1 / len(of_bets)
    return barrier((scale * sum_rows(of_bets), scale * of_cards.reshape(cards.shape)))


def after(rounds: Sequence[EmbeddedRound], number: int) -> Decisions | None:
    """Returns the first layer of the next round, if there is one."""
    return rounds[number + 1].layers[0] if number + 1 < len(rounds) else None


def _halves(rows: Array) -> ByPlayer:
    first, second = jnp.split(barrier(rows), 2)
    return first, second
