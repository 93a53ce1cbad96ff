"""An OpenSpiel policy that a two-tower network plays."""

import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ospiel_ext.aliases import Numeric, Params, PyTree
from ospiel_ext.core import kernels, single, take, workers
from ospiel_ext.core.kernels import kernel
from ospiel_ext.game_files.records import header_of
from ospiel_ext.poker.games.capabilities import has_ranges
from ospiel_ext.poker.games.holdem import Holdem
from ospiel_ext.poker.games.starting_hands import hand_classes
from ospiel_ext.poker.networks import towers
from ospiel_ext.poker.networks.towers import Bettings, TowerConfig, Towers
from ospiel_ext.poker.policies.tower_spans import span_probabilities
from ospiel_ext.poker.ranges import spots
from ospiel_ext.poker.ranges.form import BoardsView
from ospiel_ext.poker.ranges.holdings import flop_holdings
from ospiel_ext.poker.ranges.rounds import Round
from ospiel_ext.poker.ranges.spans import SpanPlay, Spans, single_actions
from ospiel_ext.poker.ranges.spots import Spots
from ospiel_ext.policies.base import JointPolicy
from ospiel_ext.policies.batches import padded_blocks
from ospiel_ext.ranges.tables import aligned_zeros
from ospiel_ext.storage import parameters
from ospiel_ext.storage.archive import Archive
from ospiel_ext.trees.tree import Floats, Ints

_BLOCKS = (16, 256)
_ROWS_A_JOB = 8192
# With more rows, NumPy's BLAS starts its own threads, which compete with ours.
_ROWS_A_PRODUCT = 128


class Embedded(NamedTuple):
    """n decisions, without the cards."""

    bets: Numeric  # [n, O, W]
    legal: Numeric  # [n, C]
    actions: Numeric  # [n, C] as in `Choices`
    round: Numeric  # [n]


class _RoundArrays(NamedTuple):
    """The part of a policy with a menu in a `Round`. Each list has an item for each player."""

    bets: Array  # [C, n, W]
    legal: Array  # [C, n]
    rows: list[Numeric]  # [R] the flat choice that leads to each action
    is_played: list[Numeric]  # [R] 0 where the action is not on the policy's menu, and otherwise 1


class TowerPolicy(JointPolicy):
    """One network for both players.

    If it was trained on a menu of bets, it also answers bets that are off the menu.
    """

    is_network = True

    def __init__(self, game: Holdem, config: TowerConfig, params: Params) -> None:
        super().__init__(game)
        self.config = config
        self.params = params
        self._model = Towers(config, game.rules)
        self.decision_seconds = 6e-8
        self._rounds: dict[Round, _RoundArrays] = {}
        self._span_plays: dict[Round, SpanPlay] = {}

    def probabilities(self, batch: Spots, player: int) -> np.ndarray:
        """Answers a batch.

        Each distinct betting is embedded only once, and each distinct hand after it is answered
        only once.
        """
        first, line = _distinct(_history_codes(batch.history))
        embedded = self._embedded(batch.history.take(first, 0))
        hands = np.empty_like(line)
        _by_parts(self._find_hands, batch.hole, batch.board, embedded.round[line], hands)
        first, answer = _distinct(line * (hands.max(initial=0) + 1) + hands)
        num_actions = self.game.num_distinct_actions()
        is_mixture = self.config.num_components is not None
        width = num_actions if is_mixture else self._model.num_choices
        play = np.empty((len(first), width))
        _by_parts(functools.partial(self._play, embedded), line[first], hands[first], play)
        if is_mixture:
            return play.take(answer, 0)
        table = np.zeros((len(line), num_actions))
        _by_parts(functools.partial(self._fill, embedded.actions, play), line, answer, table)
        return table

    def on_boards(self, view: BoardsView) -> Sequence[Numeric]:
        """Implements `OnBoards`."""
        round_ = view.round
        if self.config.num_components is not None:
            return self._on_boards_by_spans(view)
        if round_ not in self._rounds:
            self._rounds[round_] = self._arrays(round_)
        holes = view.holes[0]
        flops = view.dealt.repeat(holes.shape[1], axis=0)
        cards = self._on_flop[flop_holdings(self.game.cards).find(holes.reshape(-1, 2), flops)]
        with single():
            return _on_boards(self._rounds[round_], cards.reshape(*holes.shape[:2], -1))

    def span_play(self, spans: Spans) -> SpanPlay:
        """Returns a quick way to ask for spans on the flop. It answers once for each holding."""
        batch = spots.at_histories(self.game, np.zeros((1, 2), int), spans.histories)
        of_cards = span_probabilities(self._model, *self._embedded(batch.history)[:3], spans)
        holdings = flop_holdings(self.game.cards)
        embeddings = self._on_flop

        def play(holes: Ints, flop: Ints) -> tuple[Floats, Ints]:
            numbers = holdings.find(holes, np.tile(flop, (len(holes), 1)))
            numbers, kinds = np.unique(numbers, return_inverse=True)
            return of_cards(embeddings[numbers]), kinds

        return play

    def _on_boards_by_spans(self, view: BoardsView) -> list[Floats]:
        round_ = view.round
        if round_ not in self._span_plays:
            turns = [turn for of_player in round_.turns for turn in of_player]
            self._span_plays[round_] = self.span_play(single_actions(turns))
        num_boards, width, _ = view.holes[0].shape
        blocks = [aligned_zeros((num_boards, size, width), np.float32) for size in round_.sizes]
        for i, (holes, flop) in enumerate(zip(view.holes[0], view.dealt, strict=True)):
            rows, kinds = self._span_plays[round_](holes, flop)
            for block, part in zip(blocks, np.split(rows, round_.sizes[:1]), strict=True):
                part.take(kinds, 1, block[i], "clip")
        return blocks

    @functools.cached_property
    def _before_flop(self) -> np.ndarray:
        return self._card_table(0)

    @functools.cached_property
    def _on_flop(self) -> np.ndarray:
        return self._card_table(1)

    @functools.cached_property
    def _on_device(self) -> Params:
        return jax.device_put(self.params)

    def _card_table(self, round_: int) -> np.ndarray:
        """[hands, W] the embedding of every row of the round's `card_inputs`."""
        embed = functools.partial(_embed_cards, self._model, self._on_device, round_)
        return _in_blocks(embed, towers.card_inputs(self.game)[round_])

    def _find_hands(self, holes: Ints, boards: Ints, rounds: Ints, out: Ints) -> None:
        """Writes [m] each hand's row of its round's `card_inputs`."""
        out[:] = hand_classes(holes)
        if len(later := np.flatnonzero(rounds)):
            later_cards = holes.take(later, 0), boards.take(later, 0)
            out[later] = flop_holdings(self.game.cards).find(*later_cards)

    def _play(self, embedded: Embedded, line: Ints, hands: Ints, out: Floats) -> None:
        """Writes [m, C] each choice's probability, given [m] the sorted decisions and the hands.

        For a mixture it writes each action's probability instead.
        """
        size = _BLOCKS[0] if len(line) <= _BLOCKS[0] else _ROWS_A_JOB
        products = np.zeros((size, self._model.num_outputs), np.float32)
        for number, runs in _padded_runs(line, embedded.round):
            cards = self._on_flop if number else self._before_flop
            of_runs = line[runs[:, 0]]
            products[runs] = cards.take(hands[runs], 0) @ embedded.bets.take(of_runs, 0).swapaxes(
                1, 2
            )
        padded = np.resize(line, size)
        legal = embedded.legal.take(padded, 0)
        with single():
            if self.config.num_components is not None:
                play = _by_action(self._model, products, legal, embedded.actions.take(padded, 0))
            else:
                play = _strategy(products, legal)
        out[:] = np.asarray(play)[: len(line)]
        out /= np.einsum("mc->m", out)[:, None]

    def _fill(self, actions: Ints, plays: Floats, line: Ints, answer: Ints, out: Floats) -> None:
        """Writes [m, distinct actions] over zeros, given [m] rows of `actions` and of `plays`."""
        play = plays.take(answer, 0)
        cells = actions.take(line, 0) + out.shape[1] * np.arange(len(out))[:, None]
        played = np.flatnonzero(play > 0)
        out.ravel()[cells.take(played)] = play.take(played)

    def _archive(self) -> Archive:
        header = {**header_of(self.game), "representation": "towers", "design": vars(self.config)}
        return Archive(header, parameters.encode({"towers": self.params}))

    def _arguments(self) -> tuple[Any, ...]:
        return self.config, self.params

    def _embedded(self, histories: Ints) -> Embedded:
        """Embeds each decision by its round's tower, and returns the results in the given order."""
        model = self._model
        lines = _in_blocks(functools.partial(_lines, model), histories)
        rounds = lines.betting.round
        shape = (len(histories), model.num_choices)
        embeddings = np.empty(
            (len(histories), model.num_outputs, self.config.embedding_width), np.float32
        )
        embedded = Embedded(embeddings, np.empty(shape, bool), np.empty(shape, np.int32), rounds)
        for number in np.unique(rounds).tolist():
            in_round = np.flatnonzero(rounds == number)
            embed = functools.partial(
                _embed_choices, model, [{"bets": self._on_device[number]["bets"]}]
            )
            parts = _in_blocks(embed, jax.tree.map(operator.itemgetter(in_round), lines))
            for whole, part in zip(embedded, parts, strict=False):
                whole[in_round] = part
        return embedded

    def _arrays(self, round_: Round) -> _RoundArrays:
        turns = list(round_.turn_at.values())
        batch = spots.at_histories(
            self.game, np.zeros((1, 2), int), [t.node.history for t in turns]
        )
        embedded = self._embedded(batch.history)
        rows = [np.zeros(size, np.int32) for size in round_.sizes]
        is_played = [np.zeros(size, np.float32) for size in round_.sizes]
        for i, turn in enumerate(turns):
            leads_to = (embedded.actions[i, :, None] == turn.actions) & embedded.legal[i, :, None]
            player = turn.node.betting.player
            rows[player][turn.span] = len(turns) * leads_to.argmax(axis=0) + i
            is_played[player][turn.span] = leads_to.any(axis=0)
        return jax.device_put(
            _RoundArrays(embedded.bets.swapaxes(0, 1), embedded.legal.T, rows, is_played)
        )


def read_towers(saved: Archive, game: Holdem) -> TowerPolicy:
    """Returns the policy in a file whose representation is "towers"."""
    config = TowerConfig.from_values(saved.header["design"], "a policy's design")
    if not has_ranges(game):
        raise ValueError("its game is not hold'em")
    with single():
        like = Towers(config, game.rules).shapes(game)
        params = parameters.decode_at(saved, "towers", like, on_device=False)
        return TowerPolicy(game, config, params)


def _history_codes(table: Ints) -> Ints:
    """Returns a code for each row of actions. Different rows get different codes."""
    codes = np.zeros(len(table), np.int64)
    base = int(table.max(initial=0)) + 2
    most = 1
    going = np.arange(len(table))
    for column in table.T:
        if not len(going := going[column[going] >= 0]):
            break
        if most * base >= 2**63:
            codes[:] = _distinct(codes)[1]
            most = len(table)
        codes = codes * base
        most = most * base
        codes[going] += column[going] + 1
    return codes


def _distinct(codes: Ints) -> tuple[Ints, Ints]:
    """An index of each distinct code, and each code's number. `np.unique` sorts more slowly."""
    order = codes.argsort()
    numbers = np.empty(len(codes), int)
    is_first = np.diff(codes[order], prepend=-1) != 0
    numbers[order] = is_first.cumsum() - 1
    return order[is_first], numbers


def _run_starts(keys: Ints) -> Ints:
    """Cuts sorted keys into short runs of one key."""
    is_start = np.diff(keys, prepend=-1) != 0
    is_start[::_ROWS_A_PRODUCT] = True
    return np.flatnonzero(is_start)


def _padded_runs(line: Ints, rounds: Ints) -> Iterator[tuple[int, Ints]]:
    """Yields a round, and [runs, a power of 2] indices.

    Each run has one decision, and its last index repeats as padding.
    """
    starts = _run_starts(line)
    lasts = np.append(starts[1:], len(line)) - 1
    kinds = 2 * np.frexp(lasts - starts)[1] + rounds[line[starts]]
    for kind in np.unique(kinds).tolist():
        of_kind = np.flatnonzero(kinds == kind)[:, None]
        power, number = divmod(kind, 2)
        yield number, np.minimum(starts[of_kind] + np.arange(2**power), lasts[of_kind])


def _by_parts(work: Callable[..., object], *arrays: Numeric) -> None:
    """Calls `work` on stretches of the arrays' rows."""
    starts = range(0, len(arrays[0]), _ROWS_A_JOB)
    workers.map_all(
        lambda start: work(*(array[start : start + _ROWS_A_JOB] for array in arrays)), starts
    )


def _in_blocks(function: Callable[[PyTree], PyTree], arrays: PyTree) -> PyTree:
    """Applies a compiled function to the arrays' rows, and returns the results in NumPy."""

    def job(rows: Ints) -> PyTree:
        with single():
            result = function(jax.tree.map(lambda array: array.take(rows, 0), arrays))
        return jax.tree.map(np.asarray, result)

    if not (count := len(jax.tree.leaves(arrays)[0])):
        one = jax.tree.map(lambda array: np.zeros((1, *array.shape[1:]), array.dtype), arrays)
        return jax.tree.map(lambda array: array[:0], _in_blocks(function, one))
    results = workers.map_all(job, list(padded_blocks(count, _BLOCKS)))
    return jax.tree.map(lambda *pieces: np.concatenate(pieces)[:count], *results)


@kernel
def _lines(model: Towers, histories: Array) -> Bettings:
    def act(i: Array, lines: Bettings) -> Bettings:
        return lines.after(model.rules, histories[:, i])

    longest = (histories >= 0).any(axis=0).sum()
    return jax.lax.fori_loop(0, longest, act, model.start(len(histories)))


@kernel
def _embed_choices(model: Towers, params: Params, lines: Bettings) -> tuple[Array, Array, Array]:
    """The first fields of `Embedded`, given one round's parameters."""
    choices = kernels.barrier(model.choices(lines))
    return (
        model.embed_choices(params, 0, choices).swapaxes(0, 1),
        choices.legal.T,
        choices.actions.T,
    )


@kernel
def _strategy(products: Array, legal: Array) -> Array:
    regrets = kernels.transpose(jnp.where(legal, products + towers.FIRST_REGRET, -1e9))
    return towers.strategy(regrets[:, None], jnp.ones((len(regrets), 1), bool))[:, 0].T


@kernel
def _by_action(model: Towers, products: Array, legal: Array, actions: Array) -> Array:
    """Returns [m, distinct actions] probabilities, given [m, O] products and [m, C] choices."""
    regrets = kernels.transpose(products + towers.FIRST_REGRET)[..., None]
    amounts = jnp.arange(model.rules.num_distinct_actions)[:, None]
    totals = kernels.barrier(model.cumulative(regrets, legal.T, actions.T, amounts)[..., 0])
    return jnp.maximum(jnp.diff(totals, axis=0, prepend=0), 0).T


@kernel
def _on_boards(arrays: _RoundArrays, cards: Array) -> list[Array]:
    def on_board(cards: Array) -> list[Array]:
        regrets = kernels.barrier(towers.regrets(arrays.bets, kernels.transpose(cards)))
        play = towers.strategy(regrets, arrays.legal).reshape(-1, len(cards))
        each = zip(arrays.rows, arrays.is_played, strict=True)
        return [take(play, rows) * is_played[:, None] for rows, is_played in each]

    return kernels.map_batch(on_board, cards)


_embed_cards = kernel(Towers.embed_cards, static_argnums=2)
