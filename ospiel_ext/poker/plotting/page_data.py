"""What the HTML page holds for hold'em: a hand grid for each of the likeliest decisions."""

import base64
import functools
import heapq
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ospiel_ext.plotting.page import page_numbers
from ospiel_ext.poker.evaluation.action_values import Point
from ospiel_ext.poker.games import betting as bets
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.capabilities import RangeGame, is_subgame
from ospiel_ext.poker.games.holdem import RANKS, SUITS
from ospiel_ext.poker.games.poker import card_names
from ospiel_ext.poker.plotting.hand_grid import GRID, Picture, Viewer, has_usual_flop
from ospiel_ext.poker.plotting.spot_data import Combinations
from ospiel_ext.storage.archive import Json

DEFAULT_FLOPS = ("As Kd 7c", "Qh 9h 4h", "8s 7d 6c", "Js Jd 3c")
_MOST_VALUES = 8  # With more actions at a decision, their values are not given by class of hands.


def default_boards(game: RangeGame) -> Sequence[str]:
    """Returns the boards that the page offers unless the user names some."""
    if has_usual_flop(game):
        return DEFAULT_FLOPS if game.rules.num_rounds > 1 else ()
    if not is_subgame(game):
        rng = np.random.default_rng(0)
        size = game.num_cards[-2] - 4
        return [_named(rng.permutation(game.cards)[:size]) for _ in DEFAULT_FLOPS if size]
    free = [game.deck[card] for card in reversed(game.cards) if card not in game.given_board]
    count = game.rules.num_rounds - 1
    return [
        " ".join([card, *[x for x in free[::-1] if x != card][: count - 1]])
        for card in free
        if count
    ]


def _named(cards: Iterable[int]) -> str:
    return " ".join(card_names(RANKS, SUITS)[card] for card in cards)


def holdem_data(viewer: Viewer, flops: Sequence[str], betting: str, count: int) -> Json:
    """Returns the page's data. The arguments are those of `save_page`."""
    boards = {_named(cards): cards for cards in map(viewer.cards, flops)}
    stack = viewer.game.rules.stack
    wanted = viewer.follow(betting, next(iter(boards.values()), []))[-1].history
    combinations = Combinations(viewer.game) if is_subgame(viewer.game) else None
    likeliest = functools.partial(_likeliest, viewer, combinations, wanted)
    preflop, later = likeliest([(1.0, viewer.root())], [], count)
    # A subgame can have 49 boards. Together they get as many decisions as eight boards would.
    each = (
        min(count, max(8 * count // max(len(boards), 1), 1)) if is_subgame(viewer.game) else count
    )
    data = {
        "seats": [name.removeprefix("the ").capitalize() for name in viewer.game.seat_names],
        "given": " ".join(viewer.game.deck[card] for card in viewer.game.board_of(())),
        "odd_chip": getattr(viewer.game.rules, "odd_chip", 0),
        "cells": [starting_hands.class_name(number) for number in GRID.ravel()],
        "stack": stack if isinstance(viewer.game.rules, bets.NoLimit) else None,
        "start": wanted,
        "preflop": preflop,
        "flops": {name: likeliest(later, cards, each)[0] for name, cards in boards.items()},
    }
    return data | ({"combinations": combinations.of_page()} if combinations else {})


def _likeliest(
    viewer: Viewer,
    combinations: Combinations | None,
    wanted: tuple[int, ...],
    starts: Sequence[tuple[float, Point]],
    flop: Sequence[int],
    count: int,
) -> tuple[Json, list[tuple[float, Point]]]:
    """Returns the likeliest decisions by their actions, and where the next round may start."""
    game = viewer.game
    order = itertools.count()
    later = []
    points: Json = {}

    def entry(chance: float, history: tuple[int, ...], make: Any) -> tuple[Any, ...]:
        on_line = history[: len(wanted)] == wanted[: len(history)]
        chance = 1.0 if history == wanted else chance
        leads_there = on_line and len(history) <= len(wanted)
        return not leads_there, not on_line, -chance, next(order), make

    heap = sorted(entry(chance, point.history, lambda p=point: p) for chance, point in starts)
    while heap and (len(points) < count or not heap[0][0]):
        _, _, rarity, _, make = heapq.heappop(heap)
        point = make()
        picture = viewer.picture(point, flop)
        betting = point.hand.betting
        actions = []
        for action, share in picture.frequencies.items():
            after = game.rules.apply(betting, action)
            chance = -rarity * share
            is_over = game.rules.is_over(after)
            actions.append([action, viewer.name(point.hand, action), round(share, 4), is_over])
            if is_over:
                continue
            make = functools.partial(viewer.child, point, picture, action)
            if after.round == betting.round or game.num_cards[after.round] - 4 <= len(flop):
                heapq.heappush(heap, entry(chance, (*point.history, action), make))
            else:
                later.append((chance, make()))
        color_of = {action: group.color for group in picture.groups for action in group.actions}
        layers = np.array([picture.presence, *(group.shares for group in picture.groups)])
        by_combination = combinations.at(point, picture, flop) if combinations else {}
        points[",".join(map(str, point.history))] = by_combination | {
            "player": betting.player,
            "earlier": game.earlier_chips(point.hand),
            "spent": [betting.spent0, betting.spent1],
            "groups": [[group.name, group.color] for group in picture.groups],
            "cells": base64.b64encode(
                np.uint8(250 * layers[:, GRID.ravel()] + 0.5).tobytes()
            ).decode(),
            "actions": actions,
            "colors": [color_of[action] for action in picture.frequencies],
            "dealt": game.num_cards[betting.round] - 4,
            **_valued(viewer, picture),
        }
    return points, later


def _valued(viewer: Viewer, picture: Picture) -> Json:
    """Returns a decision's reach and action values, if they are known."""
    if picture.results is None:
        return {}
    by_class, overall = viewer.values(picture)
    known: Json = {
        "reach": page_numbers([picture.results.reach.sum()])[0],
        "values": page_numbers(overall),
    }
    if len(overall) <= _MOST_VALUES:
        known["cell_values"] = base64.b64encode(
            by_class[:, GRID.ravel()].astype("<f4").tobytes()
        ).decode()
    return known
