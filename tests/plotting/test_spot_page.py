"""A spot's page: its heading, combinations, hand categories and next cards."""

import itertools

import numpy as np
import phevaluator
import pytest

import ospiel_ext
from ospiel_ext import plotting
from ospiel_ext.poker.games import hand_categories, starting_hands
from ospiel_ext.poker.games.subgame.notation import parse_cards
from ospiel_ext.policies.players import AlwaysCall
from tests.plotting.test_pictures import in_browser, needs_browser

DECK = [rank + suit for rank in "23456789TJQKA" for suit in "cdhs"]
# The worst of phevaluator's ranks in each category, from a straight flush down.
WORST_RANKS = [10, 166, 322, 1599, 1609, 2467, 3325, 6185, 7462]
ROWS = "const rows = id => [...get(id).rows].map(row => [...row.cells].map(x => x.textContent));"


def number_of(hand):
    return starting_hands.hands().tolist().index(sorted(parse_cards(hand)))


@pytest.mark.parametrize("size", [3, 4, 5])
def test_made_hands_agree_with_another_evaluator(size):
    rng = np.random.default_rng(size)
    for _ in range(5):
        board = rng.permutation(28)[:size].tolist()  # A short deck gives more strong hands.
        for hand, made in zip(
            starting_hands.hands().tolist(), hand_categories.made_hands(board), strict=True
        ):
            if not set(hand) & set(board):
                rank = phevaluator.evaluate_cards(*(DECK[card] for card in hand + board))
                category = 8 - np.searchsorted(WORST_RANKS, rank)
                assert category == [0, 1, 1, 1, 1, 2, 3, 4, 5, 6, 7, 8][made]


@pytest.mark.parametrize(
    ("board", "hand", "made", "draw"),
    [
        ("QsJh2h", "AsAd", "Overpair", ""),
        ("QsJh2h", "Qh3h", "Top pair", "flush draw"),
        ("QsJh2h", "JsTs", "Lower pair", ""),
        ("QsJh2h", "AhTh", "High card", "straight and flush draw"),
        ("3s3h2c", "As4d", "Pair on the board", "straight draw"),
        ("9s8h7c6d", "AsAd", "Overpair", ""),
        ("QsJh2h3c4d", "AhTh", "High card", ""),
    ],
)
def test_pairs_and_draws_have_the_names_that_players_use(board, hand, made, draw):
    cards, number = parse_cards(board), number_of(hand)
    assert hand_categories.MADE_HANDS[hand_categories.made_hands(cards)[number]] == made
    assert hand_categories.DRAWS[hand_categories.draws(cards)[number]] == draw


def equity(hand, opposing, board):
    """Deals every runout against each weighted hand of the opponent."""
    won = total = 0.0
    for other, weight in opposing.items():
        known = [text[i : i + 2] for text in (hand, other, board) for i in range(0, len(text), 2)]
        if len(set(known)) < len(known):
            continue
        for runout in itertools.combinations(sorted(set(DECK) - set(known)), 9 - len(known)):
            own, theirs = (
                phevaluator.evaluate_cards(*hole, *known[4:], *runout)
                for hole in (known[:2], known[2:4])
            )
            won += weight * (1 + np.sign(theirs - own)) / 2
            total += weight
    return pytest.approx(won / total, abs=6e-4)


def share(text):
    return float(text.removesuffix("%")) / 100


@pytest.mark.slow
@needs_browser
def test_the_page_gives_each_combination_and_each_next_card(tmp_path):
    game = ospiel_ext.load_game(
        "python_holdem_subgame(board=QsJh2h,pot=10,stack=20,abstraction=allin,betting=c,rake=5%,"
        "range0=AhQd;JsJd:0.5,range1=AhTh;KsKd)"
    )
    policy = AlwaysCall(game)
    plotting.save_page(policy, tmp_path / "page.html")
    script = """
        const atFirst = [document.title, get("summary").textContent, rows("combinations")];
        [...get("grid").children].find(cell => cell.textContent == "KK").click();
        const [kings, categories] = [rows("combinations"), rows("categories")];
        get("actions").children[0].click();
        return [...atFirst, kings, categories, rows("cards")];"""
    title, summary, hands, kings, categories, cards = in_browser(
        tmp_path / "page.html", ROWS + script
    )
    assert title == "Flop Qs Jh 2h, pot 10, 20 behind, rake 5%, after check"
    assert f"Exploitability {ospiel_ext.exploitability(game, policy):.6g} chips" in summary
    opposing = {"AhQd": 1, "JsJd": 0.5}
    assert [[*row[:3], share(row[3])] for row in hands[1:]] == [
        ["KsKd", "Overpair", "100.0%", equity("KsKd", opposing, "QsJh2h")],
        [
            "AhTh",
            "High card, straight and flush draw",
            "100.0%",
            equity("AhTh", opposing, "QsJh2h"),
        ],
    ]
    checked_down = 9.5 * share(hands[1][3]) - 5
    assert float(hands[1][4]) == pytest.approx(checked_down, abs=0.02)
    assert kings == hands[:2]
    assert [row[:2] for row in categories[1:3]] == [["Overpair", "75.0%"], ["High card", "25.0%"]]
    by_card = {row[0]: row for row in cards[1:]}
    assert len(by_card) == 49
    assert share(by_card["Ah"][1]) == equity("JsJd", {"KsKd": 1}, "QsJh2hAh")
