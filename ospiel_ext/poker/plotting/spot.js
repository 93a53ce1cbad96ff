// Draws the tables of a hold'em spot: its hand categories, combinations and next cards.
// It is a part of plotting/page.html, whose helpers it uses. spot_data.py describes the data.

const bytesOf = text => Uint8Array.from(atob(text), character => character.charCodeAt(0));
const chips = number => Number.isFinite(number) ? number.toFixed(Math.abs(number) < 100 ? 2 : 1) : "";
const sum = numbers => numbers.reduce((a, b) => a + b, 0);

// Returns the combinations that the player to move can hold at a decision.
function combinationsAt(point) {
  const {names, cells, made_hands: madeHands, draws, categories, whole} = data.combinations;
  const numbers = new Int16Array(bytesOf(point.combinations).buffer), count = names[point.player].length;
  const codes = bytesOf(categories[get("flop").value.slice(0, 3 * point.dealt).trim()][point.player]);
  return names[point.player].map((name, hand) => {
    const [weight, reach, equity, value, ...strategy] =
      Array.from({length: numbers.length / count}, (_, row) => numbers[row * count + hand] / whole);
    return {
      name, weight, reach, equity, strategy, value: value * point.largest_value, cell: cells[point.player][hand],
      made: madeHands[Math.floor(codes[hand] / draws.length)], draw: draws[codes[hand] % draws.length],
    };
  }).filter(hand => hand.weight > 0);
}

// Returns the mean of some combinations, each counted by how often it is held at the decision.
function meanOf(hands) {
  const reach = sum(hands.map(hand => hand.reach));
  const mean = figure => sum(hands.map(hand => hand.reach * figure(hand))) / reach;
  const strategy = hands[0].strategy.map((_, action) => mean(hand => hand.strategy[action]));
  return {reach, strategy, equity: mean(hand => hand.equity), value: mean(hand => hand.value)};
}

function fillReport(id, point, titles, rows) {
  const actions = rows.some(([, figures]) => figures.strategy.length) ? point.actions.map(([, name]) => name) : [];
  const head = [...titles, "Equity", "Value", "Strategy", ...actions].map(text => make("th", {}, text));
  get(id).replaceChildren(make("tr", {}, ...head), ...rows.map(([labels, {equity, value, strategy}]) => {
    const picture = bar(strategy.map((share, action) => [share, point.colors[action]]));
    const shares = actions.map((_, action) => percent(strategy[action]));
    const cells = [...labels, Number.isFinite(equity) ? percent(equity) : "", chips(value), picture, ...shares];
    return make("tr", {}, ...cells.map(content => make("td", {}, content)));
  }));
}

function showSpot(point, line, chosenCell) {
  get("spot").hidden = false;
  const hands = combinationsAt(point), reached = hands.filter(hand => hand.reach > 0);
  const total = sum(reached.map(hand => hand.reach));

  const groups = [
    ...[...data.combinations.made_hands].reverse().map(name => [name, reached.filter(hand => hand.made === name)]),
    ...data.combinations.draws.slice(1).map(name => [`With a ${name}`, reached.filter(hand => hand.draw === name)]),
    ["Whole range", reached],
  ].filter(([, members]) => members.length).map(([name, members]) => [name, meanOf(members)]);
  fillReport("categories", point, ["Category", "Share"], groups.map(([name, mean]) => [[name, percent(mean.reach / total)], mean]));

  const shown = hands.filter(hand => chosenCell === null || hand.cell === chosenCell).sort((a, b) => b.equity - a.equity);
  get("chosen").textContent = `Combinations${chosenCell === null ? "" : ` of ${data.cells[chosenCell]}`} (${shown.length})`;
  fillReport("combinations", point, ["Hand", "Category", "Weight"],
    shown.map(hand => [[hand.name, [hand.made, hand.draw].filter(Boolean).join(", "), percent(hand.weight)], hand]));

  const onEachBoard = Object.entries(data.flops).filter(([, points]) => points[line]).map(([cards, points]) => {
    const {actions, equity, value} = points[line];
    const open = () => { get("flop").value = cards; get("flop").onchange(); };
    const button = make("button", {onclick: open, disabled: cards === get("flop").value}, cards.slice(0, 3 * point.dealt).trim());
    return [[button], {equity, value, strategy: actions.map(([, , share]) => share)}];
  });
  get("next").hidden = !Object.keys(data.flops).length;
  get("next-hint").hidden = onEachBoard.length > 0;
  get("cards").hidden = !onEachBoard.length;
  fillReport("cards", point, ["Cards"], onEachBoard);
}
