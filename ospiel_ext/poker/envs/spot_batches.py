"""Batches of hold'em decisions as arrays, and the NumPy environment in which matches make them."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from ospiel_ext.envs.decisions import Decision
from ospiel_ext.games.base import TERMINAL
from ospiel_ext.games.forms import PlayedGame
from ospiel_ext.poker.envs.poker_env import spot_decisions
from ospiel_ext.poker.games import betting as bets
from ospiel_ext.poker.games import dealing, hand_ranking
from ospiel_ext.poker.games.capabilities import is_abstraction
from ospiel_ext.poker.games.holdem import Holdem
from ospiel_ext.poker.ranges import spots
from ospiel_ext.poker.ranges.spots import Spots
from ospiel_ext.policies.batches import Batches
from ospiel_ext.trees.tree import Floats, Ints


class SpotBatches(Batches):
    """In hold'em a batch is `Spots`."""

    def of_states(self, states: Sequence[pyspiel.State]) -> Spots:
        return spots.of_states(self.game, states)

    def states(self, batch: Spots, player: int) -> list[pyspiel.State]:
        return spots.to_states(self.game, batch, player)

    def legal_actions(self, batch: Spots) -> np.ndarray:
        rules = self.game.rules
        betting = spots.betting_of(rules, batch.history)
        candidates = rules.candidates(betting)
        allowed = rules.legal_mask(betting, candidates)
        if not is_abstraction(self.game):
            return allowed
        legal = np.zeros((len(batch.hole), self.game.num_distinct_actions()), bool)
        legal[allowed.nonzero()[0], candidates[allowed]] = True
        return legal

    def earlier_decisions(self, batch: Spots, player: int) -> tuple[Ints, Spots, Ints]:
        rows, steps = np.nonzero(batch.history >= 0)
        history = batch.history[rows]
        history[np.arange(history.shape[1]) >= steps[:, None]] = -1
        is_players = spots.betting_of(self.game.rules, history).player == player
        earlier = batch.at(rows)._replace(history=history).at(is_players)
        return rows[is_players], earlier, batch.history[rows, steps][is_players]

    def environment(self) -> "NumpyPokerEnvironment":
        return NumpyPokerEnvironment(self.game)

    def played_games(self, ends: "DealtGames") -> Iterator[PlayedGame]:
        outcomes = np.searchsorted(self.game.cards, ends.cards).tolist()
        return map(PlayedGame, outcomes, (line[line >= 0].tolist() for line in ends.history))

    def to_arrays(self, env: Any, batch: Spots) -> Spots:
        return batch

    @staticmethod
    def decisions(env: Any, arrays: Spots) -> Decision:
        return spot_decisions(env, arrays)


class DealtGames(NamedTuple):
    """A batch of hands in play. All cards are dealt at the start."""

    cards: Ints  # [B, C] player 0's, player 1's, and the board
    history: Ints  # [B, longest game] the actions so far, then -1
    num_actions: Ints  # [B]
    betting: bets.Betting


class NumpyPokerEnvironment:
    """Implements `Environment`. An observation is `Spots`, and an action's index is the action."""

    def __init__(self, game: Holdem) -> None:
        self._game = game

    def reset(self, key: np.random.SeedSequence, games: Ints) -> DealtGames:
        game = self._game
        rng = np.random.default_rng(key)
        dealt = dealing.deal(rng, games.max() + 1, game.num_cards[-1], len(game.cards))[games]
        return DealtGames(
            cards=np.array(game.cards, np.int32)[dealt],
            history=np.full((len(games), game.max_game_length()), -1, np.int32),
            num_actions=np.zeros(len(games), np.int32),
            betting=bets.Betting(*(np.full(len(games), x, np.int32) for x in game.rules.start())),
        )

    def step(self, key: object, states: DealtGames, action_indices: Ints) -> DealtGames:
        moving = np.flatnonzero(action_indices >= 0)
        actions = action_indices[moving]
        states.history[moving, states.num_actions[moving]] = actions
        states.num_actions[moving] += 1
        before = bets.Betting(*(field[moving] for field in states.betting))
        after = self._game.rules.apply(before, actions, np)
        for field, values in zip(states.betting, after, strict=True):
            field[moving] = values  # type: ignore[index]
        return states

    def player(self, states: DealtGames) -> Ints:
        return np.where(self._game.rules.is_over(states.betting), TERMINAL, states.betting.player)

    def observe(self, states: DealtGames) -> Spots:
        num_hole = self._game.num_hole_cards
        first, second, board = np.split(states.cards, [num_hole, 2 * num_hole], axis=1)
        hole = np.where(np.reshape(states.betting.player, (-1, 1)) == 0, first, second)
        width = spots.board_width(self._game)
        board = np.pad(board, [(0, 0), (0, max(0, width - board.shape[1]))])[:, :width]
        return Spots(hole, board, states.history)

    def returns(self, states: DealtGames) -> Floats:
        showdown = hand_ranking.showdown(states.cards, np, self._game.num_hole_cards)
        won = bets.winnings(states.betting, showdown, np)
        return np.stack([won, -won], axis=1)
