import html
import json
import re
import shutil
import subprocess
import types

import numpy as np
import pyspiel
import pytest
from matplotlib.figure import Figure
from open_spiel.python import policy as policies

import ospiel_ext
from ospiel_ext import plotting
from ospiel_ext.poker.games import starting_hands
from ospiel_ext.poker.policies.ranges import RangePolicy
from ospiel_ext.poker.ranges.form import range_form
from ospiel_ext.policies.players import AlwaysCall
from tests import small_subgames, toy_games

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
needs_browser = pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed")


class RaisesPairs(policies.Policy):
    """Goes all-in with a pair among the cards that it sees, and otherwise calls."""

    def __init__(self, name):
        super().__init__(pyspiel.load_game(name), [0, 1])

    def action_probabilities(self, state, player_id=None):
        cards = state.position.cards
        ranks = [card // 4 for card in (*self.game.hole(cards, state.current_player()), *cards[4:])]
        return {state.legal_actions()[-1] if len(set(ranks)) < len(ranks) else 1: 1.0}


def axes():
    return Figure().subplots()


def in_browser(page, script):
    """Returns what a script gives, once the page has drawn itself."""
    probe = f"<script>document.body.textContent = JSON.stringify((() => {{ {script} }})())</script>"
    page.write_text(page.read_text().replace("</body>", probe + "</body>"))
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
    flags += ["--disable-component-update", f"--user-data-dir={page.parent / 'profile'}"]
    command = [BROWSER, *flags, "--dump-dom", page.as_uri()]
    printed = subprocess.run(
        command, capture_output=True, text=True, timeout=120, check=True
    ).stdout
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", printed, re.DOTALL)[1]))


def test_runs_are_drawn_as_their_median_in_a_band():
    def seed(scale):
        return [types.SimpleNamespace(iteration=t, exploitability=scale / t) for t in (1, 10, 100)]

    ax = plotting.plot_runs({"_a $b$": [seed(1), seed(2), seed(8)]}, ax=axes())
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[1, 2], [10, 0.2], [100, 0.02]])
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(8)
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert r"_a \$b\$ (3 seeds)" in ax.get_legend().get_texts()[0].get_text()


@pytest.mark.slow
def test_the_grid_and_the_sizes_show_the_policy():
    policy = RaisesPairs("python_preflop_nlhe(stack=6)")
    ax = plotting.plot_hand_grid(policy, ax=axes())
    all_in = np.array([bar.get_width() for bar in ax.containers[-1]]).reshape(13, 13)
    np.testing.assert_allclose(all_in, np.eye(13), atol=1e-9)
    assert [text.get_text() for text in ax.texts][:14:13] == ["AA", "AKo"]
    assert ax.texts[1].get_text() == "AKs"
    ax = plotting.plot_bet_sizes(policy, "c", ax=axes())
    assert [bar.get_height() for bar in ax.patches] == [0, 0, 1]
    assert f"raises {78 / len(starting_hands.hands()):.0%}" in ax.get_title()


def test_a_table_is_drawn_as_bars():
    game = pyspiel.load_game("kuhn_poker")
    policy = toy_games.random_policy(game)
    ax = plotting.plot_strategy(policy, "pb", ax=axes())
    expected = [policy.policy_for_key(f"{card}pb")[1] for card in range(3)]
    np.testing.assert_allclose([bar.get_width() for bar in ax.containers[1]], expected)


@pytest.mark.slow
@needs_browser
def test_the_holdem_page_follows_clicks_to_a_chosen_flop(tmp_path):
    page = tmp_path / "page.html"
    plotting.save_page(
        RaisesPairs("python_flop_nlhe(stack=6)"), page, flops=["AsKd7c", "2c2d9h"], max_points=2
    )
    script = """
        const child = (id, text) => [...get(id).children].find(c => c.textContent.startsWith(text));
        const cell = name => child("grid", name), click = text => child("actions", text).click();
        const seen = [cell("QQ").title];
        click("Call"); click("Check");
        seen.push(get("status").textContent, cell("A5o").title, cell("Q5o").title);
        get("flop").selectedIndex = 1; get("flop").onchange();
        return [...seen, cell("Q5o").title];"""
    queens, status, ace, queen, paired = in_browser(page, script)
    assert "All-in 6: 100%" in queens
    assert all("All-in 4: 100%" in title for title in (ace, paired))  # the chips of this street
    assert "Check: 100%" in queen
    assert status == "Big blind to act on As Kd 7c. Pot 4; stacks 4 and 4."
    assert not re.search(r"(src|href)=", page.read_text())


@pytest.mark.slow
@needs_browser
def test_the_page_shows_a_table_for_limit_holdem_on_any_flop(tmp_path):
    game = pyspiel.load_game("python_flop_limit_holdem(preflop_raises=1,flop_raises=1)")
    form = range_form(game)
    states = form.first.information_states
    later = [np.full(form.table_shape(form.rounds[1], p), 0.5, np.float32) for p in (0, 1)]
    # After a call and a check, the big blind bets just with the jack and queen of the flop's suit.
    later[1][:2] = [[1], [0]]
    later[1][:2, form.boards.columns(1, np.array([[[39, 43]]]), np.array([[3, 7, 31]]))[0]] = [
        [0],
        [1],
    ]
    policy = RangePolicy(game, states, [own.normalize(own.actions * 0) for own in states], [later])
    plotting.save_page(
        policy, tmp_path / "page.html", flops="9h 3h 2h", betting="c c", max_points=3
    )
    script = """
        const cell = name => [...get("grid").children].find(c => c.textContent == name).title;
        return [get("status").textContent, get("raises").hidden, cell("QJs"), cell("QJo")];"""
    status, no_sizes, suited, offsuit = in_browser(tmp_path / "page.html", script)
    assert (status, no_sizes) == ("Big blind to act on 9h 3h 2h. Pot 4.", True)
    assert "Bet 2: 25%" in suited
    assert "Bet 2: 0%" in offsuit
    assert "r4" in plotting.plot_hand_grid(policy, "r", ax=axes()).get_title()
    with pytest.raises(ospiel_ext.Error, match="one bet size"):
        plotting.plot_bet_sizes(policy)


@pytest.mark.slow
@needs_browser
def test_a_subgames_page_reaches_the_river_with_reach_and_values(tmp_path):
    game = pyspiel.load_game(
        "python_holdem_subgame(board=Th3h2h5c,pot=7,abstraction=allin,range0=AhKs,range1=JsJd)"
    )
    plotting.save_page(AlwaysCall(game), tmp_path / "page.html", betting="c c")
    script = """
        return ["As", "4c", "9c"].map(card => {
            get("flop").value = card; get("flop").onchange();
            const cell = [...get("grid").children].find(c => c.textContent == "AKo");
            return [get("status").parentNode.textContent, cell.title.split("\\n").slice(-2)]; });"""
    ace, straight, blank = in_browser(tmp_path / "page.html", script)
    assert ace[0] == "Player 0 to act on Th 3h 2h 5c As. Pot 7; stacks 100 and 100. Reach 2.27%."
    assert ace[1] == straight[1] == ["Check · value 3.5", "All-in 100 · value 103.5"]
    assert blank[1] == ["Check · value -3.5", "All-in 100 · value -103.5"]


@needs_browser
def test_the_table_is_searched_and_markup_stays_text(tmp_path):
    markup = "</script><img src=x onerror=alert(1)>"
    game = pyspiel.load_efg_game(toy_games.SKEWED_EFG.replace("again", markup))
    plotting.save_page(toy_games.random_policy(game), tmp_path / "page.html")
    script = """
        const before = get("rows").children.length;
        get("search").value = "IMG"; get("search").oninput();
        const states = [...get("rows").children].map(row => row.children[1].textContent);
        return [before, document.images.length, states];"""
    before, images, found = in_browser(tmp_path / "page.html", script)
    assert (before, images, len(found)) == (5, 0, 1)
    assert found[0].endswith(markup)


def test_pages_of_huge_games_are_small_and_say_what_they_leave_out(tmp_path, monkeypatch):
    monkeypatch.setattr(plotting.page, "_ROWS_IN_PLAY", 500)
    for name, options, words in [
        ("dark_hex", {}, "met in self-play"),
        ("python_flop_nlhe", {"max_points": 10, "betting": "r17 r40 c"}, '"17,40,1"'),
    ]:
        plotting.save_page(
            policies.UniformRandomPolicy(pyspiel.load_game(name)), tmp_path / "p", **options
        )
        assert words in (tmp_path / "p").read_text()
        assert (tmp_path / "p").stat().st_size < 500_000
    with pytest.raises(ospiel_ext.Error, match="three different cards"):
        plotting.plot_hand_grid(RaisesPairs("python_flop_nlhe"), "c c", "As As 2c")


@pytest.mark.slow
def test_a_page_leaves_out_what_it_cannot_know(tmp_path):
    flop = pyspiel.load_game(small_subgames.FLOP)
    plotting.save_page(AlwaysCall(flop), tmp_path / "p", flops="2c", max_points=9)
    assert '"dealt":1' in (page := (tmp_path / "p").read_text())
    assert '"dealt":2' not in page
