"""One self-contained HTML page that shows a strategy."""

import base64
import functools
import heapq
import importlib.resources
import itertools
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyspiel

from ospiel_ext import errors
from ospiel_ext.compiled import compile_if_small
from ospiel_ext.core import limits
from ospiel_ext.evaluation import readable
from ospiel_ext.games import betting as bets
from ospiel_ext.games import starting_hands
from ospiel_ext.games.capabilities import has_ranges
from ospiel_ext.options import check_number
from ospiel_ext.plotting.hand_grid import GRID, Point, Viewer
from ospiel_ext.policies.asking import PolicyLike, game_of
from ospiel_ext.storage.archive import Json
from ospiel_ext.storage.atomic import PathLike, replacing
from ospiel_ext.trees.loading import turn_based

DEFAULT_FLOPS = ("As Kd 7c", "Qh 9h 4h", "8s 7d 6c", "Js Jd 3c")
DEFAULT_POINTS = 300

_PAGE_VERSION = 1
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
        flops: the flops to choose from, each as in "As Kd 2c".
        betting: a line of hold'em to start at, as in "r6 c"; it is on the page however rare.
        max_points: the points of hold'em's betting on the page, before the flop and on each flop.
            The likeliest are kept.
    """
    game = turn_based(game_of(policy, game))
    check_number("max_points", max_points, int, low=1)
    if has_ranges(game):
        default = DEFAULT_FLOPS if game.rules.num_rounds > 1 else ()
        chosen = [flops] if isinstance(flops, str) else flops or default
        data = _holdem(Viewer(policy, game), chosen, betting, max_points)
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


def _table(game: pyspiel.Game, policy: PolicyLike) -> Json:
    if (compiled := compile_if_small(game, limits.OPTIONAL_MAX_NODES)) is not None:
        rows, note = list(readable.all_rows(compiled, policy)), ""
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
        ]
        for r in rows
    ]
    return {"rows": packed, "names": list(names), "note": note}


def _holdem(viewer: Viewer, flops: Sequence[str], betting: str, count: int) -> Json:
    boards = {
        " ".join(viewer.game.deck[c] for c in viewer.cards(f)): viewer.cards(f) for f in flops
    }
    stack = viewer.game.rules.stack
    wanted = viewer.follow(betting, next(iter(boards.values()), []))[-1].history
    preflop, later = _likeliest(viewer, [(1.0, viewer.root())], [], wanted, count)
    return {
        "cells": [starting_hands.class_name(number) for number in GRID.ravel()],
        "stack": stack if isinstance(viewer.game.rules, bets.NoLimit) else None,
        "start": wanted,
        "preflop": preflop,
        "flops": {
            n: _likeliest(viewer, later, cards, wanted, count)[0] for n, cards in boards.items()
        },
    }


def _likeliest(
    viewer: Viewer,
    starts: Sequence[tuple[float, Point]],
    flop: Sequence[int],
    wanted: tuple[int, ...],
    count: int,
) -> tuple[Json, list[tuple[float, Point]]]:
    """The likeliest points of one round by their actions, and the next round's first points."""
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
            if after.round == betting.round:
                heapq.heappush(heap, entry(chance, (*point.history, action), make))
            else:
                later.append((chance, make()))
        layers = np.array([picture.presence, *(group.shares for group in picture.groups)])
        points[",".join(map(str, point.history))] = {
            "player": betting.player,
            "spent": [betting.spent0, betting.spent1],
            "groups": [[group.name, group.color] for group in picture.groups],
            "cells": base64.b64encode(
                np.uint8(250 * layers[:, GRID.ravel()] + 0.5).tobytes()
            ).decode(),
            "actions": actions,
        }
    return points, later
