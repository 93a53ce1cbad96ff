"""One self-contained HTML page that shows a strategy."""

import base64
import functools
import heapq
import importlib.resources
import itertools
import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyspiel

from ospiel_ext import errors
from ospiel_ext.compiled import compile_if_small, native_if_large
from ospiel_ext.core import limits
from ospiel_ext.evaluation import readable
from ospiel_ext.evaluation.action_values import Point
from ospiel_ext.games import betting as bets
from ospiel_ext.games import starting_hands
from ospiel_ext.games.capabilities import RangeGame, has_range_form, has_ranges, is_subgame
from ospiel_ext.games.holdem import RANKS, SUITS
from ospiel_ext.games.poker import card_names
from ospiel_ext.options import check_number
from ospiel_ext.plotting.hand_grid import GRID, Picture, Viewer, has_usual_flop
from ospiel_ext.policies.asking import PolicyLike, game_of
from ospiel_ext.policies.universal import natively
from ospiel_ext.storage.archive import Json
from ospiel_ext.storage.atomic import PathLike, replacing
from ospiel_ext.trees.loading import turn_based

DEFAULT_FLOPS = ("As Kd 7c", "Qh 9h 4h", "8s 7d 6c", "Js Jd 3c")
DEFAULT_POINTS = 300

_PAGE_VERSION = 1
_MOST_VALUES = 8  # actions at a point
_ROWS_IN_PLAY = 20_000


def save_page(
    policy: PolicyLike,
    path: PathLike,
    *,
    game: pyspiel.Game | None = None,
    flops: Sequence[str] | None = None,
    betting: str = "",
    max_points: int = DEFAULT_POINTS,
) -> None:
    """Writes a page that needs no network: the hand grid for hold'em, and otherwise a table.

    Args:
        policy: any OpenSpiel policy.
        path: the HTML file to write.
        game: by default the policy's own.
        flops: the flops to choose from, each as in "As Kd 2c". In a subgame they are its further
            cards; by default each next card, and after a flop one river for it.
        betting: a line of hold'em to start at, as in "r6 c"; it is on the page however rare.
        max_points: the points of hold'em's betting on the page, before the flop and on each flop.
            The likeliest are kept.
    """
    game = turn_based(game_of(policy, game))
    check_number("max_points", max_points, int, low=1)
    if has_range_form(native_if_large(game)):
        game, policy = natively(game, policy)
    if has_ranges(game) or is_subgame(game):
        chosen = [flops] if isinstance(flops, str) else flops or _default_boards(game)
        viewer = Viewer(policy, game, chosen, with_values=True)
        data = _holdem(viewer, chosen, betting, max_points)
    elif flops or betting or max_points != DEFAULT_POINTS:
        raise errors.InvalidArgumentError(
            f"flops, betting and max_points are for hold'em, not {game}. Leave them out."
        )
    else:
        data = _table(game, policy)
    data |= {"game": str(game), "format_version": _PAGE_VERSION}
    # With no "<" in it, no text of the user's can end the script or start an element.
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    template = (importlib.resources.files(__package__) / "page.html").read_text("utf-8")
    with replacing(path) as file:
        file.write(template.replace("DATA_GOES_HERE", text).encode())


def _default_boards(game: RangeGame) -> Sequence[str]:
    if has_usual_flop(game):
        return DEFAULT_FLOPS if game.rules.num_rounds > 1 else ()
    if not is_subgame(game):
        rng, size = np.random.default_rng(0), game.num_cards[-2] - 4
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


def _numbers(values: Any) -> list[float | None]:
    return [None if math.isnan(x) else float(f"{x:.4g}") for x in np.asarray(values).tolist()]


def _table(game: pyspiel.Game, policy: PolicyLike) -> Json:
    if (compiled := compile_if_small(game, limits.OPTIONAL_MAX_NODES)) is not None:
        rows, note = list(readable.valued_rows(compiled, policy)), ""
    else:
        rows = readable.rows_in_play(game, policy, _ROWS_IN_PLAY)
        note = "The game is too large to list. These are states that the policy met in self-play."
    rows.sort(key=lambda row: (len(row.state), row.player, row.state))  # The opening comes first.
    names: dict[tuple[str, ...], int] = {}
    packed = [
        [
            r.player,
            r.state,
            names.setdefault(tuple(r.names), len(names)),
            [round(1000 * p) for p in r.probabilities],
            *_numbers([r.reach, *r.values]),
        ]
        for r in rows
    ]
    return {"rows": packed, "names": list(names), "note": note}


def _holdem(viewer: Viewer, flops: Sequence[str], betting: str, count: int) -> Json:
    boards = {_named(cards): cards for cards in map(viewer.cards, flops)}
    stack = viewer.game.rules.stack
    wanted = viewer.follow(betting, next(iter(boards.values()), []))[-1].history
    preflop, later = _likeliest(viewer, [(1.0, viewer.root())], [], wanted, count)
    # A subgame has up to 49 boards, which share the points of eight.
    each = (
        min(count, max(8 * count // max(len(boards), 1), 1)) if is_subgame(viewer.game) else count
    )
    return {
        "seats": [name.removeprefix("the ").capitalize() for name in viewer.game.seat_names],
        "given": " ".join(viewer.game.deck[card] for card in viewer.game.board_of(())),
        "odd_chip": getattr(viewer.game.rules, "odd_chip", 0),
        "cells": [starting_hands.class_name(number) for number in GRID.ravel()],
        "stack": stack if isinstance(viewer.game.rules, bets.NoLimit) else None,
        "start": wanted,
        "preflop": preflop,
        "flops": {
            n: _likeliest(viewer, later, cards, wanted, each)[0] for n, cards in boards.items()
        },
    }


def _likeliest(
    viewer: Viewer,
    starts: Sequence[tuple[float, Point]],
    flop: Sequence[int],
    wanted: tuple[int, ...],
    count: int,
) -> tuple[Json, list[tuple[float, Point]]]:
    """The likeliest points by their actions; for the first round, also where the next starts."""
    game, order, later = viewer.game, itertools.count(), []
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
        picture, betting, actions = viewer.picture(point, flop), point.hand.betting, []
        for action, share in picture.frequencies.items():
            after, chance = game.rules.apply(betting, action), -rarity * share
            is_over = game.rules.is_over(after)
            actions.append([action, viewer.name(point.hand, action), round(share, 4), is_over])
            if is_over:
                continue
            make = functools.partial(viewer.child, point, picture, action)
            if after.round == betting.round or game.num_cards[after.round] - 4 <= len(flop):
                heapq.heappush(heap, entry(chance, (*point.history, action), make))
            else:
                later.append((chance, make()))
        layers = np.array([picture.presence, *(group.shares for group in picture.groups)])
        points[",".join(map(str, point.history))] = {
            "player": betting.player,
            "earlier": game.earlier_chips(point.hand),
            "spent": [betting.spent0, betting.spent1],
            "groups": [[group.name, group.color] for group in picture.groups],
            "cells": base64.b64encode(
                np.uint8(250 * layers[:, GRID.ravel()] + 0.5).tobytes()
            ).decode(),
            "actions": actions,
            "dealt": game.num_cards[betting.round] - 4,
        } | _valued(viewer, picture)
    return points, later


def _valued(viewer: Viewer, picture: Picture) -> Json:
    """The point's reach and its actions' values, if known; for a few actions, by class too."""
    if picture.results is None:
        return {}
    by_class, overall = viewer.values(picture)
    known: Json = {"reach": _numbers([picture.results.reach.sum()])[0], "values": _numbers(overall)}
    if len(overall) <= _MOST_VALUES:
        known["cell_values"] = base64.b64encode(
            by_class[:, GRID.ravel()].astype("<f4").tobytes()
        ).decode()
    return known
