"""The game `python_holdem_subgame`: one spot of no-limit hold'em, range against range."""

import dataclasses
import functools
import hashlib
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import ClassVar

import numpy as np

from ospiel_ext import errors
from ospiel_ext.games.base import CHANCE, Parameters, State, View
from ospiel_ext.poker.games import hand_ranking, lines, starting_hands
from ospiel_ext.poker.games.holdem import MAX_CHIPS, RANKS, SUITS
from ospiel_ext.poker.games.menus import as_parameter, read_menu
from ospiel_ext.poker.games.poker import Hand, PokerGame, card_names
from ospiel_ext.poker.games.subgame import notation, range_text
from ospiel_ext.poker.games.subgame.rules import SubgameRules
from ospiel_ext.poker.games.subgame.sizes import SIZE_PARAMETERS, UNSET, BetSizes, read_sizes

_HANDS = starting_hands.hands


class HoldemSubgame(PokerGame):
    """No-limit hold'em from a flop, turn or river, with a range of hands for each player.

    Player 0 acts first on every street. Of a hand, the higher card is dealt first.

    Attributes:
        given_board: the cards that it starts with.
        ranges: [2, 1326] each hand's weight; 0 for one that can never be dealt.
        files: by path, the text of each range that came from a file.
    """

    short_name = "python_holdem_subgame"
    long_name = "Python Hold'em Subgame"
    defaults: ClassVar[Parameters] = {
        "board": "Ts3h2h5c9s",
        "pot": 100,
        "stack": 100,
        "range0": "any",
        "range1": "any",
        "abstraction": "large",
        "max_actions": 6,
        "range_order": "none",
        **dict.fromkeys(SIZE_PARAMETERS, UNSET),
        "allin_threshold": 1.0,
        "rake": 0.0,
        "rake_cap": 0,
        "betting": "none",
    }
    is_subgame = names_chips_by_street = True
    file_parameters = ("range0", "range1")
    files: dict[str, str]
    cards = tuple(range(52))
    rules: SubgameRules

    def __init__(self, params: Parameters | None = None, files: Mapping[str, str] | None = None):
        chips = (1, MAX_CHIPS)
        any_count = (0, MAX_CHIPS)
        params = self.complete(
            params, pot=chips, stack=chips, max_actions=any_count, rake_cap=any_count
        )
        deck = card_names(RANKS, SUITS)
        self.files = dict(files or {})
        board = notation.parse_cards(params["board"])
        if not 3 <= len(board) <= 5:
            raise errors.InvalidArgumentError(
                f"{self.short_name}: board must have 3 to 5 cards, not {params['board']!r}."
            )
        params["board"] = "".join(deck[card] for card in board)
        if (order := params["range_order"].lower()) not in (*range_text.ORDERS, "none"):
            raise errors.unknown_name("range_order", order, range_text.ORDERS)
        # The game's string has `range_order` only if a range is a list of bare weights.
        if order == "none":
            del params["range_order"]
        else:
            params["range_order"] = order
        self._deal_from(board, [self._range(params, player, board) for player in (0, 1)])
        num_rounds = 6 - len(self.given_board)
        half = -(-params["pot"] // 2)
        parts = params["abstraction"].split("/")
        menus, texts = zip(*(read_menu(part, self.short_name) for part in parts), strict=True)
        if len(menus) not in (1, num_rounds):
            raise errors.InvalidArgumentError(
                f"{self.short_name}: abstraction has {len(menus)} menus for {num_rounds} streets. "
                "Give one for all, or one for each with a / between them."
            )
        params["abstraction"] = as_parameter("/".join(texts))
        rules = SubgameRules(
            blinds=(half, half),
            first_players=(0,) * num_rounds,
            stack=half + params["stack"],
            max_actions=params["max_actions"],
            odd_chip=params["pot"] % 2,
            menus=tuple(menus * (num_rounds // len(menus))),
            sizes=read_sizes(params, num_rounds, self.short_name),
            opening=self._opening(params),
            **self._rake(params),
        )
        self.is_zero_sum = not rules.has_rake
        deals = (1,) * (num_rounds - 1) + (0,)
        super().__init__(params, rules=rules, deck=deck, num_hole_cards=2, num_board_cards=deals)

    @functools.cached_property
    def identity(self) -> str:
        """A hash of the game's rules and ranges, which does not depend on how they were written."""
        weights = self.ranges.astype("<f8").tobytes()
        menus = [menu and list(map(str, menu)) for menu in self.rules.menus]
        numbers = [self.get_parameters()[name] for name in ("pot", "stack", "max_actions")]
        facts = f"{self.given_board} {numbers} {menus}"
        if self.rules.sizes or self.rules.has_rake:
            facts += (
                f" {_as_numbers(self.rules.sizes)} {self.rules.rake_share} {self.rules.rake_cap}"
            )
        if self.rules.opening:
            facts += f" after {list(self.rules.opening)}"
        return hashlib.sha256(facts.encode() + weights).hexdigest()

    def changed(self, parameters: Parameters) -> "HoldemSubgame":
        """Returns the spot with other values for some parameters."""
        return HoldemSubgame({**self.get_parameters(), **parameters}, self.files)

    def with_every_size(self) -> "HoldemSubgame":
        """Returns the spot in which any amount may be bet."""
        unset = {name: self.defaults[name] for name in (*SIZE_PARAMETERS, "allin_threshold")}
        return self.changed(unset | {"abstraction": "none"})

    def returns(self, position: Hand) -> list[float]:
        showdown = 0 if position.betting.folded else self.showdown(position.cards)
        return list(self.rules.returns(position.betting, showdown))

    def earlier_chips(self, position: Hand) -> int:
        return super().earlier_chips(position) or max(self.rules.blinds)

    def board_of(self, cards: Sequence[int]) -> Sequence[int]:
        return (*self.given_board, *cards[4:])

    def strength(self, hole: Sequence[int], board: Sequence[int]) -> int:
        return _strength(*hole, *board)

    def first_sized_action(self) -> int | None:
        return None if self.rules.has_menu else super().first_sized_action()

    def outcomes(self, position: Hand) -> list[tuple[int, float]]:
        if len(position.cards) < 4:
            return list(self._hole_outcomes(position.cards))
        free = [c for c in self.cards if c not in position.cards and c not in self.given_board]
        return [(card, 1 / len(free)) for card in free]

    def describe_cards(self, cards: Sequence[int], view: View) -> str:
        text = super().describe_cards(cards, view._replace(public=False))
        board = " ".join(self.deck[card] for card in self.board_of(cards))
        return text + f"[board {board}]" * view.public

    def redeal(self, history: list[int], player: int, uniform: Callable[[], float]) -> list[int]:
        state = self.new_initial_state()
        for action in history:
            state.apply_action(action)
        cards = state.position.cards
        hand_weights = self.ranges[player] * free_of(state.position.cards[4:])
        for place, card in enumerate(self.hole(cards, player)):
            hand_weights = hand_weights * (_HANDS()[:, 1 - place] == card)
        totals = np.cumsum(self.ranges[1 - player] * free_of(cards[4:]) * faced(hand_weights))
        hand = _HANDS()[totals.searchsorted(min(uniform(), 1 - 1e-12) * totals[-1], "right")]
        redealt = list(history)
        for place, card in zip(self.hole(range(len(cards)), 1 - player), hand[::-1], strict=False):
            redealt[place] = int(card)
        return redealt

    def state_with(
        self, player: int, hand: int, dealt: Sequence[int], moves: Sequence[int]
    ) -> State | None:
        """Returns a decision's state; None if no opposing hand leaves these cards free.

        Args:
            player: whose hand is given.
            hand: its number.
            dealt: the board's later cards.
            moves: the players' actions.
        """
        hole_cards = _HANDS()[hand][::-1].tolist()
        others = np.flatnonzero(self.ranges[1 - player] * free_of([*hole_cards, *dealt]))
        if not (others.size and self.ranges[player, hand]) or set(hole_cards) & set(dealt):
            return None
        other = _HANDS()[others[0]][::-1].tolist()
        cards = iter([*(other + hole_cards if player else hole_cards + other), *dealt])
        state = State(self)
        for move in [*moves, None]:
            while state.current_player() == CHANCE:
                state.apply_action(next(cards))
            if move is not None:
                state.apply_action(move)
        return state

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.get_parameters(), self.files)

    def _opening(self, params: dict) -> tuple[int, ...]:
        """Returns the actions of `betting`, which is rewritten in place, or removed if it is unset.

        They need not be among the spot's sizes, so that any bet can be answered.
        """
        text = params.pop("betting")
        words = [] if text.strip().lower() == "none" else lines.words_of(text)
        if not words:
            return ()
        kept = {name: params[name] for name in ("board", "pot", "stack", "max_actions")}
        with_every_size = HoldemSubgame(kept | {"abstraction": "none"})
        position = lines.hand_after(with_every_size, ())
        actions, plain_words = [], []
        for word in words:
            actions.append(lines.action_named(with_every_size, position, word))
            plain_words.append(lines.word_for(with_every_size, position, actions[-1]))
            position = lines.hand_after(with_every_size, actions[-1:], position)
            if position.betting.round or position.betting.folded:
                raise errors.InvalidArgumentError(
                    f"{self.short_name}: betting must stop within the first street, and {word!r} "
                    "ends it. For a later street, give that street's board, pot and stack."
                )
        params["betting"] = ";".join(plain_words)
        return tuple(actions)

    def _rake(self, params: dict) -> dict:
        """Returns the rules' fields for the rake, and removes the parameters that are not set."""
        share, cap = params["rake"], params["rake_cap"]
        if not 0 <= share <= 0.5 or (cap and not share):
            raise errors.InvalidArgumentError(
                f"{self.short_name}: rake is a share of the pot, up to 0.5, as in 0.05 or 5%. "
                f"rake_cap is in chips, and needs a rake. You gave rake={share}, rake_cap={cap}."
            )
        for name in ("rake", "rake_cap"):
            if not params[name]:
                del params[name]
        return {"rake_share": share, "rake_cap": cap}

    def _range(self, params: dict, player: int, board: Sequence[int]) -> np.ndarray:
        key = name = f"range{player}"
        text = params[key]
        if is_file := text in self.files or range_text.is_path(text):
            if text not in self.files:
                self.files[text] = range_text.read_file(text)
            text, name = self.files[text], f"{key}, in {text},"
        found = range_text.read_range(text, name, player, params.get("range_order"))
        if not is_file:
            params[key] = found.text
        weights = found.weights * free_of(board)
        if not weights.any():
            raise errors.InvalidArgumentError(
                f"{name} is empty on the board {params['board']}. Give it a hand whose cards are "
                "free and whose weight is above 0."
            )
        return weights / weights.max()

    def _deal_from(self, board: Sequence[int], weights: Iterable[np.ndarray]) -> None:
        ranges = [of_player * free_of(board) for of_player in weights]
        kept = np.array([ranges[p] * (faced(1.0 * (ranges[1 - p] > 0)) > 0) for p in (0, 1)])
        if not kept.any():
            raise errors.InvalidArgumentError(
                "Every hand of range0 shares a card with every hand of range1, so the deal is "
                "empty. Widen one of them."
            )
        self.given_board = tuple(board)
        self.ranges = kept
        self._hole_outcomes = functools.lru_cache(4096)(self._outcomes_of_holes)

    def _outcomes_of_holes(self, cards: tuple[int, ...]) -> list[tuple[int, float]]:
        player, place = divmod(len(cards), 2)
        weights = self.ranges[1] * free_of(cards[:2]) if player else self._first_hands
        if place:
            weights = weights * (_HANDS()[:, 1] == cards[-1])
        totals = np.bincount(_HANDS()[:, 1 - place], weights)
        return [(card, totals[card] / totals.sum()) for card in np.flatnonzero(totals).tolist()]

    @functools.cached_property
    def _first_hands(self) -> np.ndarray:
        return self.ranges[0] * faced(self.ranges[1])


@functools.lru_cache(2**16)
def _strength(*cards: int) -> int:
    return int(hand_ranking.strength(cards))


def _as_numbers(sizes: BetSizes | None) -> str:
    """Returns sizes as text that has no name of ours in it, since files keep a hash of the text."""
    return json.dumps(sizes and dataclasses.astuple(sizes), default=str)


def free_of(cards: Sequence[int]) -> np.ndarray:
    """Returns [1326] whether each hand has none of these cards."""
    is_free = np.ones(52, bool)
    is_free[list(cards)] = False
    return is_free[_HANDS()].all(axis=1)


def faced(weights: np.ndarray) -> np.ndarray:
    """Returns [1326] how much of a range shares no card with each hand."""
    # Subtracting a sum for each card would round away a small weight beside a large one.
    held = np.flatnonzero(weights)
    return weights[held] @ starting_hands.disjoint()[held]
