"""An OpenSpiel policy that a two-tower network plays."""

import collections
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.core import kernels, single, sum_rows, take, workers
from ospiel_ext.core.kernels import kernel
from ospiel_ext.games import betting as bets
from ospiel_ext.games.holdem import Holdem
from ospiel_ext.games.starting_hands import hand_classes
from ospiel_ext.networks import mixtures, towers
from ospiel_ext.networks.towers import Bettings, TowerConfig, Towers
from ospiel_ext.policies.batched import BatchedPolicy
from ospiel_ext.ranges import spots
from ospiel_ext.ranges.chunks import Chunk
from ospiel_ext.ranges.holdings import flop_holdings
from ospiel_ext.ranges.passes import Levels
from ospiel_ext.ranges.rounds import Round
from ospiel_ext.ranges.spots import Spots
from ospiel_ext.trees.tree import Ints

_BLOCKS = (16, 512)  # Rows are cut to these sizes, so that few programs are compiled.
_BLOCKS_A_JOB = 16


class Embedded(NamedTuple):
    """n decisions, without the cards."""

    bets: Numeric  # [n, C, W]
    legal: Numeric  # [n, C]
    actions: Numeric  # [n, C] as in `Choices`
    round: Numeric  # [n]
    amounts: Numeric  # in a mixture, [n, C, distinct actions] each choice's probabilities


class _RoundArrays(NamedTuple):
    """A policy's part in a `Round`. Each list is by player, and then by level."""

    bets: Array  # [C, n, W]
    legal: Array  # [C, n]
    rows: list[list[Numeric]]  # [m, S] the flat choices that lead to each sequence's action
    shares: list[list[Numeric]]  # [m, S] how often they do


class TowerPolicy(BatchedPolicy):
    """One network for both players. With a menu of bets, it also answers those off the menu."""

    is_network = True

    def __init__(self, game: Holdem, config: TowerConfig, params: Params) -> None:
        super().__init__(game)
        self.config, self.params, self._model = config, params, Towers(config, game.rules)
        self.decision_seconds = 3e-8 * (config.num_components or 2)
        self._rounds: dict[Round, _RoundArrays] = {}

    def probabilities(self, batch: Spots, player: int) -> np.ndarray:
        first, line = _distinct_rows(batch.history)
        embedded = self._embedded(batch.history[first])
        table = np.zeros((len(line), self.game.num_distinct_actions()))

        def fill(start: int) -> None:
            part = slice(start, start + _BLOCKS_A_JOB * _BLOCKS[-1])
            own, rows = line[part], table[part]
            cards = self._cards(batch.hole[part], batch.board[part], embedded.round[own])
            play = np.einsum("ncw,nw->nc", embedded.bets[own], cards)
            play = _in_blocks(_strategy, play, embedded.legal[own]).astype(float)
            if embedded.amounts is None:
                decision, choice = np.nonzero(play)
                play /= play.sum(axis=1, keepdims=True)
                rows[decision, embedded.actions[own[decision], choice]] = play[decision, choice]
            else:
                rows[:] = np.einsum("nc,nca->na", play.astype(np.float32), embedded.amounts[own])
                rows /= rows.sum(axis=1, keepdims=True)

        starts = range(0, len(line), _BLOCKS_A_JOB * _BLOCKS[-1])
        collections.deque((workers.in_parallel if len(starts) > 1 else map)(fill, starts), 0)
        return table

    def on_boards(self, round_: Round, chunk: Chunk) -> Sequence[Levels]:
        if round_ not in self._rounds:
            self._rounds[round_] = self._arrays(round_)
        holes = np.asarray(chunk.arrays.holes)
        flops = chunk.boards.cards[chunk.rows].repeat(holes.shape[1], axis=0)
        cards = self._on_flop[flop_holdings(self.game.cards).find(holes.reshape(-1, 2), flops)]
        with single():
            return _on_boards(self._rounds[round_], cards.reshape(*holes.shape[:2], -1))

    @functools.cached_property
    def _before_flop(self) -> np.ndarray:
        return self._card_table(0)

    @functools.cached_property
    def _on_flop(self) -> np.ndarray:
        return self._card_table(1)

    def _card_table(self, round_: int) -> np.ndarray:
        """[hands, W] the embedding of every row of the round's `card_inputs`."""
        embed = functools.partial(_embed_cards, self._model, self.params, round_)
        return _in_blocks(embed, towers.card_inputs(self.game)[round_])

    def _cards(self, holes: Ints, boards: Ints, rounds: Ints) -> np.ndarray:
        cards = np.empty((len(holes), self.config.embedding_width), np.float32)
        cards[rounds == 0] = self._before_flop[hand_classes(holes[rounds == 0])]
        if (later := rounds > 0).any():
            holdings = flop_holdings(self.game.cards).find(holes[later], boards[later])
            cards[later] = self._on_flop[holdings]
        return cards

    def _embedded(self, histories: Ints) -> Embedded:
        return _in_blocks(functools.partial(_embed_bets, self._model, self.params), histories)

    def _arrays(self, round_: Round) -> _RoundArrays:
        turns = list(round_.turn_at.values())
        batch = spots.at_histories(
            self.game, np.zeros((1, 2), int), [t.node.history for t in turns]
        )
        embedded = self._embedded(batch.history)
        count, width = embedded.legal.shape
        shares = [np.zeros((width, size), np.float32) for size in round_.sizes]
        rows = [np.zeros((width, size), np.int32) for size in round_.sizes]
        for i, turn in enumerate(turns):
            own = embedded.actions[i, :, None] == np.array(turn.actions)
            if embedded.amounts is not None:
                own = embedded.amounts[i][:, turn.actions]
            player = turn.node.betting.player
            shares[player][:, turn.span] = own * embedded.legal[i, :, None]
            rows[player][:, turn.span] = count * np.arange(width)[:, None] + i
        if embedded.amounts is None:  # One choice at most leads to an action.
            best = [own.argmax(axis=0)[None] for own in shares]
            rows, shares = (
                [np.take_along_axis(x[p], best[p], 0) for p in (0, 1)] for x in (rows, shares)
            )
        by_level = (
            [[x[p][:, own] for own in round_.rows[p]] for p in (0, 1)] for x in (rows, shares)
        )
        return jax.device_put(
            _RoundArrays(embedded.bets.swapaxes(0, 1), embedded.legal.T, *by_level)
        )


def _distinct_rows(table: Ints) -> tuple[Ints, Ints]:
    """The first of each distinct row of numbers from -1 up, and each row's place among them."""
    codes, base, most = np.zeros(len(table), np.int64), int(table.max(initial=0)) + 2, 1
    for column in table.T:
        if column.max(initial=-1) < 0:
            break
        if most * base >= 2**63:
            codes, most = np.unique(codes, return_inverse=True)[1], len(table)
        codes, most = codes * base + column + 1, most * base
    _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
    return first, inverse


def _in_blocks(function: Callable[..., PyTree], *arrays: np.ndarray) -> PyTree:
    """Applies a compiled function to the arrays' rows, and returns the results in NumPy."""
    count, results = len(arrays[0]), []
    for start in range(0, max(count, 1), _BLOCKS[-1]):
        size = next((n for n in _BLOCKS if start + n >= count), _BLOCKS[-1])
        parts = [own[start : start + size] for own in arrays]
        if missing := size - len(parts[0]):
            parts = [np.concatenate([x, np.zeros((missing, *x.shape[1:]), x.dtype)]) for x in parts]
        with single():
            results.append(function(*parts))
    return jax.tree.map(lambda *own: np.concatenate(own)[:count], *results)


@kernel
def _embed_bets(model: Towers, params: Params, histories: Array) -> Embedded:
    def act(lines: Bettings, actions: Array) -> tuple[Bettings, None]:
        return lines.after(model.rules, actions), None

    lines, _ = jax.lax.scan(act, model.start(len(histories)), histories.T)
    choices, betting, amounts = model.choices(lines), lines.betting, None
    embeddings = model.embed_choices(params, 0, choices)
    if len(params) > 1:
        embeddings = jnp.where(
            betting.round[:, None] > 0, model.embed_choices(params, 1, choices), embeddings
        )
    if model.config.num_components is not None:
        width, ends = model.rules.num_distinct_actions, model.ends(betting)
        each = jax.tree.map(lambda x: x[..., None], model.components(betting))
        raises = jax.vmap(lambda own: mixtures.amount_probabilities(own, *ends, width), 1, 1)(each)
        amounts = jnp.hstack([jnp.tile(jnp.eye(bets.RAISE, width), (len(raises), 1, 1)), raises])
    return Embedded(
        embeddings.swapaxes(0, 1), choices.legal.T, choices.actions.T, betting.round, amounts
    )


@kernel
def _strategy(products: Array, legal: Array) -> Array:
    return towers.strategy(products.T[..., None] + towers.FIRST_REGRET, legal.T)[..., 0].T


@kernel
def _on_boards(arrays: _RoundArrays, cards: Array) -> list[Levels]:
    def on_board(cards: Array) -> list[Levels]:
        regrets = kernels.barrier(towers.regrets(arrays.bets, kernels.transpose(cards)))
        play = towers.strategy(regrets, arrays.legal).reshape(-1, len(cards))

        def level(rows: Array, shares: Array) -> Array:
            return sum_rows(
                [take(play, own) * x[:, None] for own, x in zip(rows, shares, strict=True)]
            )

        return [tuple(map(level, *own)) for own in zip(arrays.rows, arrays.shares, strict=True)]

    return kernels.map_batch(on_board, cards)


_embed_cards = kernel(Towers.embed_cards, static_argnums=2)
