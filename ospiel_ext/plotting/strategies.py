"""Strategies as Matplotlib pictures."""

from collections.abc import Sequence

import numpy as np
import pyspiel
from matplotlib.axes import Axes

from ospiel_ext import errors
from ospiel_ext.compiled import compile_game
from ospiel_ext.evaluation import readable
from ospiel_ext.games import betting as bets
from ospiel_ext.games import starting_hands
from ospiel_ext.plotting.canvas import axes_or_new, plain
from ospiel_ext.plotting.hand_grid import GRID, Picture, Viewer
from ospiel_ext.policies.asking import PolicyLike, game_of

_MAX_STATES = 40
_BESIDE = {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": "small", "frameon": False}


def plot_hand_grid(
    policy: PolicyLike,
    betting: str | Sequence[int] = "",
    flop: str = "",
    *,
    game: pyspiel.Game | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draws what each class of hold'em hands does. A cell is as tall as the class is common there.

    Args:
        policy: any policy for hold'em.
        betting: the actions so far, as numbers or as in "r6 c".
        flop: as in "As Kd 2c", once the betting is past the first round; in a subgame, the
            further cards.
        game: by default the policy's own.
        ax: the axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    picture, title = _look(Viewer(policy, game, [flop]), betting, flop)
    ax, (rows, columns) = axes_or_new(ax, (7.5, 6)), np.indices(GRID.shape).reshape(2, -1)
    left, heights = columns.astype(float), picture.presence[GRID.ravel()]
    for group in picture.groups:
        widths = group.shares[GRID.ravel()]
        ax.bar(left, heights, widths, 12 - rows, align="edge", color=group.color, label=group.name)
        left += widths
    for row, column, number in zip(rows, columns, GRID.ravel(), strict=True):
        name = starting_hands.class_name(number)
        box = {"fc": "white", "alpha": 0.6, "lw": 0, "pad": 0.6}
        ax.text(column + 0.5, 12.5 - row, name, ha="center", va="center", size=7, bbox=box)
    ax.set(xlim=(0, 13), ylim=(0, 13), xticks=range(14), yticks=range(14), title=title)
    ax.set(aspect="equal", facecolor="#eeeeee", xticklabels=[], yticklabels=[])
    ax.tick_params(length=0)
    ax.grid(color="white")
    ax.legend(**_BESIDE)
    return ax


def plot_bet_sizes(
    policy: PolicyLike,
    betting: str | Sequence[int] = "",
    flop: str = "",
    *,
    game: pyspiel.Game | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draws how the raises of the whole range are sized.

    Args:
        policy: any policy for no-limit hold'em.
        betting: the actions so far, as numbers or as in "r6 c".
        flop: as in "As Kd 2c", once the betting is past the first round.
        game: by default the policy's own.
        ax: the axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    if not isinstance((viewer := Viewer(policy, game, [flop])).game.rules, bets.NoLimit):
        raise errors.UnsupportedGameError(f"{viewer.game} has one bet size. Use plot_hand_grid.")
    picture, title = _look(viewer, betting, flop)
    sizes = {action: share for action, share in picture.frequencies.items() if action > bets.CALL}
    ax, total = axes_or_new(ax, (7, 3.5)), sum(sizes.values())
    ax.bar(list(sizes), np.array(list(sizes.values())) / (total or 1), color="#e86a3a")
    ax.set(
        title=f"{title}; raises {total:.0%}", xlabel="raise to (chips)", ylabel="share of raises"
    )
    ax.set_xlim(left=0)
    return ax


def plot_strategy(
    policy: PolicyLike,
    search: str = "",
    *,
    game: pyspiel.Game | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draws a bar for each information state of a small game; at most 40.

    Args:
        policy: any OpenSpiel policy for a game that can be enumerated.
        search: only states whose string contains this are drawn.
        game: by default the policy's own.
        ax: the axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    rows = readable.all_rows(compile_game(game_of(policy, game)), policy)
    found = sorted((row for row in rows if search in row.state), key=lambda row: row[:2])
    if not found:
        raise errors.InvalidArgumentError(f"No information state contains {search!r}; try less.")
    shown = found[:_MAX_STATES]
    ax, left = axes_or_new(ax, (8, 1.2 + 0.25 * len(shown))), np.zeros(len(shown))
    for name in dict.fromkeys(name for row in shown for name in row.names):
        widths = [
            dict(zip(row.names, row.probabilities, strict=True)).get(name, 0) for row in shown
        ]
        ax.barh(range(len(shown)), widths, left=left, label=plain(name))
        left += widths
    labels = [plain(f"P{row.player}  {' '.join(row.state.split())}") for row in shown]
    ax.set_yticks(range(len(shown)), labels, size=8)
    ax.set(xlim=(0, 1), ylim=(len(shown) - 0.5, -0.5), xlabel="probability")
    ax.set_title(
        f"The first {len(shown)} of {len(found):,} states" if len(found) > len(shown) else ""
    )
    ax.legend(**_BESIDE)
    return ax


def _look(viewer: Viewer, betting: str | Sequence[int], flop: str) -> tuple[Picture, str]:
    cards = viewer.cards(flop)
    point = viewer.follow(betting, cards)[-1]
    moves = " ".join(move.text for move in point.hand.moves)
    title = viewer.game.seat_names[point.hand.betting.player].removeprefix("the ").capitalize()
    title += (f" after {moves}" if moves else ", first to act") + f" on {flop}" * bool(
        point.hand.betting.round
    )
    return viewer.picture(point, cards), title
