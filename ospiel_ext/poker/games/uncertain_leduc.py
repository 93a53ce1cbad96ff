"""Leduc with unknown chance and rewards, the game of the VCFR paper.

The paper gives only the sizes of its trees, which these rules reproduce. The game is poker in
shape alone: bids are not chips, and cards do not decide the payoff.
"""

import hashlib
import itertools
import math
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from ospiel_ext import errors
from ospiel_ext.games.base import CHANCE, TERMINAL, Game, Parameters, View, k_hot

_FOLD = 0
_CARDS = "JQK"
_NUM_ROUNDS = 2


class Position(NamedTuple):
    history: tuple[int, ...] = ()
    cards: tuple[int, ...] = ()  # player 0's, player 1's, the board
    bids: tuple[int, int] = (0, 0)
    rounds: tuple[tuple[int, ...], ...] = ((),)  # the actions of each round that has begun
    over: bool = False  # the bidding
    reward: int = 0  # player 0's, once it is drawn


class UncertainLeduc(Game):
    """Two rounds of bids, with chance probabilities and mean rewards that a seed draws."""

    short_name = "python_uncertain_leduc"
    long_name = "Python Uncertain-Reward Leduc"
    defaults: ClassVar[Parameters] = {"max_bid": 4, "seed": 0, "sampled_rewards": True}

    def __init__(self, params: Parameters | None = None) -> None:
        params = self.complete(params, max_bid=(1, 100), seed=(0, 2**31 - 1))
        self.max_bid = params["max_bid"]
        self.seed = params["seed"]
        self.sampled_rewards = params["sampled_rewards"]
        # Each player can rise through every bid, and then one more action ends the round.
        self._round_length = 2 * self.max_bid + 1
        super().__init__(
            params,
            num_actions=self.max_bid + 1,
            num_outcomes=len(_CARDS),
            max_utility=1,
            max_length=self._round_length + 1,
        )

    def max_chance_nodes_in_history(self) -> int:
        return 3 + self.sampled_rewards

    def start(self) -> Position:
        return Position()

    def mover(self, position: Position) -> int:
        if position.over:
            return CHANCE if self.sampled_rewards and not position.reward else TERMINAL
        if len(position.cards) <= len(position.rounds):
            return CHANCE
        return len(position.rounds[-1]) % 2

    def moves(self, position: Position) -> Sequence[int]:
        other = position.bids[1 - self.mover(position)]
        return [_FOLD, *range(max(other, 1), self.max_bid + 1)]

    def outcomes(self, position: Position) -> list[tuple[int, float]]:
        if position.over:
            wins = (1 + self._mean_reward(position)) / 2
            return [(0, 1 - wins), (1, wins)]
        # The gaps between sorted uniform numbers are Dirichlet(1, 1, 1).
        low, high = sorted(self._uniforms(position))
        return [(0, low), (1, high - low), (2, 1 - high)]

    def advance(self, position: Position, action: int) -> Position:
        player = self.mover(position)
        position = position._replace(history=(*position.history, action))
        if position.over:
            return position._replace(reward=2 * action - 1)
        if player == CHANCE:
            return position._replace(cards=(*position.cards, action))
        rounds = (*position.rounds[:-1], (*position.rounds[-1], action))
        if action not in (_FOLD, position.bids[player]):
            bids = (position.bids[0], action) if player else (action, position.bids[1])
            return position._replace(rounds=rounds, bids=bids)
        if action == _FOLD or len(rounds) == _NUM_ROUNDS:
            return position._replace(rounds=rounds, over=True)
        return position._replace(rounds=(*rounds, ()))

    def payoff(self, position: Position) -> float:
        return position.reward if self.sampled_rewards else self._mean_reward(position)

    def name_action(self, position: Position, player: int, action: int) -> str:
        if player != CHANCE:
            names = ["Fold", *(f"Bid {bid}" for bid in range(1, self.max_bid + 1))]
        else:
            names = ["Reward -1", "Reward +1"] if position.over else [f"Deal {c}" for c in _CARDS]
        if not 0 <= action < len(names):
            raise errors.InvalidArgumentError(
                f"Actions are from 0 to {len(names) - 1}, not {action}."
            )
        return names[action]

    def describe(self, position: Position, view: View) -> str:
        def card(place: int) -> str:
            return "".join(_CARDS[c] for c in position.cards[place : place + 1])

        text = "".join(f"[P{player} {card(player)}]" for player in view.hands)
        if not view.public:
            return text
        if view.recall:
            bids = "/".join(" ".join(str(a or "f") for a in bids) for bids in position.rounds)
        else:
            bids = "{} {}][round {}][{}".format(*position.bids, *self._stage(position))
        reward = f"[reward {position.reward:+}]" if position.reward else ""
        return f"{text}[board {card(2)}][bids {bids}]{reward}"

    def encode(self, position: Position, view: View) -> dict[str, np.ndarray]:
        pieces = {}
        width = self.max_bid + 1
        if view.hands:
            holes = [position.cards[player : player + 1] for player in view.hands]
            pieces["private_cards"] = k_hot((len(holes), len(_CARDS)), *holes)
        if not view.public:
            return pieces
        pieces["board_cards"] = k_hot(len(_CARDS), position.cards[2:])
        if view.recall:
            pieces["bids"] = np.zeros((_NUM_ROUNDS, self._round_length, width), np.float32)
            for number, actions in enumerate(position.rounds):
                pieces["bids"][number, range(len(actions)), list(actions)] = 1
        else:
            number, turn = self._stage(position)
            pieces["bids"] = k_hot((2, width), *([bid] for bid in position.bids))
            pieces["round"] = k_hot(_NUM_ROUNDS, [number])
            pieces["turn"] = np.array([turn == "turn P0", turn == "turn P1"], np.float32)
        return pieces | {"reward": np.array([position.reward], np.float32)}

    def redeal(self, history: list[int], player: int, uniform: Callable[[], float]) -> list[int]:
        """Draws the other player's card from its posterior.

        Later chance events depend on that card, so they are evidence too.
        """
        if len(history) <= 1 - player:
            return history
        candidates = [[*history[: 1 - player], card, *history[2 - player :]] for card in range(3)]
        totals = list(itertools.accumulate(map(self._chance_reach, candidates)))
        point = uniform() * totals[-1]
        return candidates[sum(total <= point for total in totals[:-1])]

    def _stage(self, position: Position) -> tuple[int, str]:
        turn = "over" if position.over else f"turn P{len(position.rounds[-1]) % 2}"
        return len(position.rounds) - 1, turn

    def _chance_reach(self, history: Sequence[int]) -> float:
        positions = itertools.accumulate(history, self.advance, initial=self.start())
        return math.prod(
            self.outcomes(position)[action][1]
            for position, action in zip(positions, history, strict=False)
            if self.mover(position) == CHANCE
        )

    def _mean_reward(self, position: Position) -> float:
        return 2 * self._uniforms(position)[0] - 1

    def _uniforms(self, position: Position) -> list[float]:
        """Two numbers in (0, 1) for each history. A hash is the same on every platform."""
        text = f"{self.seed}:{','.join(map(str, position.history))}"
        digest = hashlib.sha256(text.encode()).digest()
        return [(int.from_bytes(digest[i : i + 6], "big") + 0.5) / 2**48 for i in (0, 6)]
