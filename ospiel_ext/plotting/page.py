"""One self-contained HTML page that shows a strategy."""

import importlib.resources
import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyspiel

from ospiel_ext import errors
from ospiel_ext.core import limits
from ospiel_ext.exports.rows import Listing, rows_in_play
from ospiel_ext.games.forms import forms_of
from ospiel_ext.options import check_number
from ospiel_ext.policies.asking import PolicyLike, game_of
from ospiel_ext.storage.archive import Json
from ospiel_ext.storage.atomic import PathLike, replacing
from ospiel_ext.trees.compiled import compile_if_small
from ospiel_ext.trees.loading import turn_based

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
        flops: the flops to choose from, each as in "As Kd 2c". In a subgame they are its further
            cards; by default each next card, and after a flop one river for it.
        betting: a line of hold'em to start at, as in "r6 c"; it is on the page however rare.
        max_points: the points of hold'em's betting on the page, before the flop and on each flop.
            The likeliest are kept.
    """
    game = turn_based(game_of(policy, game))
    check_number("max_points", max_points, int, low=1)
    if (pictures := forms_of(game).hand_pictures()) is not None:
        data = pictures.page(policy, flops, betting, max_points)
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
    template = template.replace("SCRIPT_GOES_HERE", pictures.page_script() if pictures else "")
    with replacing(path) as file:
        file.write(template.replace("DATA_GOES_HERE", text).encode())


def page_numbers(values: Any) -> list[float | None]:
    """Returns numbers with four digits, and None for NaN, as the page's JSON holds them."""
    return [None if math.isnan(x) else float(f"{x:.4g}") for x in np.asarray(values).tolist()]


def _table(game: pyspiel.Game, policy: PolicyLike) -> Json:
    if (compiled := compile_if_small(game, limits.OPTIONAL_MAX_NODES)) is not None:
        rows = list(Listing(compiled).rows(policy))
        note = ""
    else:
        rows = rows_in_play(game, policy, _ROWS_IN_PLAY)
        note = "The game is too large to list. These are states that the policy met in self-play."
    rows.sort(key=lambda row: (len(row.state), row.player, row.state))  # The opening comes first.
    names: dict[tuple[str, ...], int] = {}
    packed = [
        [
            r.player,
            r.state,
            names.setdefault(tuple(r.names), len(names)),
            [round(1000 * p) for p in r.probabilities],
            *page_numbers([r.reach, *r.values]),
        ]
        for r in rows
    ]
    return {"rows": packed, "names": list(names), "note": note}
