"""Draws a hold'em policy. The functions of `ospiel_ext.plotting` describe the arguments."""

import importlib.resources
from collections.abc import Sequence

import numpy as np
import pyspiel
from matplotlib.axes import Axes

from ospiel_ext import errors
from ospiel_ext.evaluation.exploitability import exploitability
from ospiel_ext.games.forms import forms_of
from ospiel_ext.plotting.canvas import LEGEND_BESIDE, axes_or_new
from ospiel_ext.poker.games import betting as bets
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.games.capabilities import is_subgame
from ospiel_ext.poker.plotting import spot_data
from ospiel_ext.poker.plotting.hand_grid import GRID, Picture, Viewer
from ospiel_ext.poker.plotting.page_data import default_boards, holdem_data
from ospiel_ext.policies.asking import PolicyLike
from ospiel_ext.storage.archive import Json


class HoldemPictures:
    """Implements `HandPictures`."""

    def __init__(self, game: pyspiel.Game) -> None:
        self._game = game

    def hand_grid(
        self, policy: PolicyLike, betting: str | Sequence[int], flop: str, ax: Axes | None
    ) -> Axes:
        picture, title = _look(Viewer(policy, self._game, [flop]), betting, flop)
        ax = axes_or_new(ax, (7.5, 6))
        rows, columns = np.indices(GRID.shape).reshape(2, -1)
        left = columns.astype(float)
        heights = picture.presence[GRID.ravel()]
        for group in picture.groups:
            widths = group.shares[GRID.ravel()]
            ax.bar(
                left, heights, widths, 12 - rows, align="edge", color=group.color, label=group.name
            )
            left += widths
        for row, column, number in zip(rows, columns, GRID.ravel(), strict=True):
            name = starting_hands.class_name(number)
            box = {"fc": "white", "alpha": 0.6, "lw": 0, "pad": 0.6}
            ax.text(column + 0.5, 12.5 - row, name, ha="center", va="center", size=7, bbox=box)
        ax.set(xlim=(0, 13), ylim=(0, 13), xticks=range(14), yticks=range(14), title=title)
        ax.set(aspect="equal", facecolor="#eeeeee", xticklabels=[], yticklabels=[])
        ax.tick_params(length=0)
        ax.grid(color="white")
        ax.legend(**LEGEND_BESIDE)
        return ax

    def bet_sizes(
        self, policy: PolicyLike, betting: str | Sequence[int], flop: str, ax: Axes | None
    ) -> Axes:
        viewer = Viewer(policy, self._game, [flop])
        if not isinstance(viewer.game.rules, bets.NoLimit):
            raise errors.UnsupportedGameError(
                f"{viewer.game} has one bet size. Use plot_hand_grid."
            )
        picture, title = _look(viewer, betting, flop)
        sizes = {
            action: share for action, share in picture.frequencies.items() if action > bets.CALL
        }
        ax = axes_or_new(ax, (7, 3.5))
        total = sum(sizes.values())
        ax.bar(list(sizes), np.array(list(sizes.values())) / (total or 1), color="#e86a3a")
        ax.set(
            title=f"{title}; raises {total:.0%}",
            xlabel="raise to (chips)",
            ylabel="share of raises",
        )
        ax.set_xlim(left=0)
        return ax

    def page(
        self, policy: PolicyLike, flops: Sequence[str] | None, betting: str, max_points: int
    ) -> Json:
        game, policy = forms_of(self._game).resolve(policy)
        boards = [flops] if isinstance(flops, str) else flops or default_boards(game)
        viewer = Viewer(policy, game, boards, with_values=True)
        data = holdem_data(viewer, boards, betting, max_points)
        if is_subgame(game):
            score = forms_of(game).describe_value(exploitability(game, policy))
            data["title"] = spot_data.title(game)
            data["summary"] = f"Exploitability {score}. Player 0 is out of position."
        return data

    def page_script(self) -> str:
        folder = importlib.resources.files(__package__)
        return "".join((folder / name).read_text("utf-8") for name in ("spot.js", "hand_grid.js"))


def _look(viewer: Viewer, betting: str | Sequence[int], flop: str) -> tuple[Picture, str]:
    """Returns what the player to move does after this betting, and a title."""
    cards = viewer.cards(flop)
    point = viewer.follow(betting, cards)[-1]
    moves = " ".join(move.text for move in point.hand.moves)
    title = viewer.game.seat_names[point.hand.betting.player].removeprefix("the ").capitalize()
    title += f" after {moves}" if moves else ", first to act"
    if point.hand.betting.round:
        title += f" on {flop}"
    return viewer.picture(point, cards), title
