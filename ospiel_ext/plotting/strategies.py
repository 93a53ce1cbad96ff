"""Strategies as Matplotlib pictures."""

from collections.abc import Sequence

import numpy as np
import pyspiel
from matplotlib.axes import Axes

from ospiel_ext import errors
from ospiel_ext.exports.rows import table_rows
from ospiel_ext.games.forms import forms_of
from ospiel_ext.plotting.canvas import LEGEND_BESIDE, HandPictures, axes_or_new, plain
from ospiel_ext.policies.asking import PolicyLike, game_of
from ospiel_ext.policies.tabulation import tabulate
from ospiel_ext.trees.compiled import compile_game

_MAX_STATES = 40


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
    return _pictures(policy, game).hand_grid(policy, betting, flop, ax)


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
    return _pictures(policy, game).bet_sizes(policy, betting, flop, ax)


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
    compiled = compile_game(game_of(policy, game))
    rows = table_rows(compiled, tabulate(compiled, policy))
    found = sorted((row for row in rows if search in row.state), key=lambda row: row[:2])
    if not found:
        raise errors.InvalidArgumentError(f"No information state contains {search!r}; try less.")
    shown = found[:_MAX_STATES]
    ax = axes_or_new(ax, (8, 1.2 + 0.25 * len(shown)))
    left = np.zeros(len(shown))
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
    ax.legend(**LEGEND_BESIDE)
    return ax


def _pictures(policy: PolicyLike, game: pyspiel.Game | None) -> HandPictures:
    game = game_of(policy, game)
    if (pictures := forms_of(game).hand_pictures()) is None:
        raise errors.UnsupportedGameError(
            f"This picture is for hold'em, not {game}. Use plot_strategy."
        )
    return pictures
