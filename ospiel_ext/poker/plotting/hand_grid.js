// Draws the hand grid and the betting of hold'em. It is a part of plotting/page.html, whose helpers it uses.

function showHands() {
  let line = data.start, chosenCell = null;
  const find = actions => data.preflop[actions] ?? data.flops[get("flop").value]?.[actions];
  const go = actions => () => { line = actions; draw(); };
  const choose = cell => () => { chosenCell = data.combinations && cell !== chosenCell ? cell : null; draw(); };

  function draw() {
    while (!find(line)) line = line.slice(0, -1);
    const point = find(line), bytes = atob(point.cells), size = data.cells.length;
    const value = (layer, cell) => bytes.charCodeAt(layer * size + cell) / 250;
    get("line").replaceChildren(make("button", {onclick: go([])}, "Start"), ...line.map((action, i) =>
      make("button", {onclick: go(line.slice(0, i + 1))},
        find(line.slice(0, i)).actions.find(item => item[0] === action)[1])));
    const board = `${data.given} ${get("flop").value.slice(0, 3 * point.dealt)}`.trim();
    const values = point.cell_values && new Float32Array(Uint8Array.from(atob(point.cell_values), c => c.charCodeAt(0)).buffer);
    const worth = cell => values ? point.actions.map(([, text], a) => `${text}${valued(values[a * size + cell])}`) : [];
    get("status").textContent = `${data.seats[point.player]} to act ${board ? `on ${board}` : "before the flop"}. ` +
      `Pot ${point.spent[0] + point.spent[1] - data.odd_chip}` +
      (data.stack ? `; stacks ${data.stack - point.spent[0]} and ${data.stack - point.spent[1]}.` : ".");
    get("reach").textContent = "reach" in point ? `Reach ${rarity(point.reach)}.` : "";
    get("grid").replaceChildren(...data.cells.map((name, cell) => make("div",
      {className: cell === chosenCell ? "cell chosen" : "cell", onclick: choose(cell),
       title: [name, ...point.groups.map(([text], g) => `${text}: ${Math.round(100 * value(g + 1, cell))}%`), ...worth(cell)].join("\n")},
      bar(point.groups.map(([, color], g) => [value(g + 1, cell), color]), {height: percent(value(0, cell))}),
      make("span", {}, name))));
    get("legend").replaceChildren(...point.groups.map(([text, color]) => swatch(color, text)));
    const shown = point.actions.map((item, a) => [...item, point.values?.[a]]).filter(([action, , share, ends]) => ends || find([...line, action]) || share >= 0.01);
    get("actions").replaceChildren(...shown.map(([action, text, share, ends, mean]) => make("button",
      {onclick: go([...line, action]), disabled: !find([...line, action]), title: ends ? "This ends the betting." : ""},
      `${text} · ${percent(share)}${valued(mean)}`)));
    get("omitted").textContent = point.actions.some(([action, , , ends]) => !ends && !find([...line, action]))
      ? "Rarer lines are left off this page. Make it again with --betting or --max_points to see one." : "";
    // A raise's name ends with its chips on this street, and `behind` is the most that those can be.
    const raises = point.actions.filter(item => item[0] > 1).map(([, text, share]) => [Number(text.split(" ").pop()), share]);
    const behind = data.stack ? data.stack - point.earlier : 0, shares = raises.map(item => item[1]);
    const total = shares.reduce((a, b) => a + b, 0), most = Math.max(1e-9, ...shares);
    get("raises").hidden = !(raises.length && data.stack);
    get("share").textContent = `Sizes of the raises (${percent(total)} of hands)`;
    get("sizes").replaceChildren(...Array.from({length: Math.min(behind, 200)}, (_, i) => {
      const step = behind / Math.min(behind, 200);
      const share = raises.filter(([to]) => Math.ceil(to / step) === i + 1).reduce((sum, item) => sum + item[1], 0);
      return make("div", {title: `To ${Math.floor((i + 1) * step)}: ${percent(share / (total || 1))}`, style: {height: percent(Math.min(share / most, 1))}});
    }));
    get("scale").replaceChildren(...["0", `${behind / 2}`, `${behind} chips`].map(text => make("span", {}, text)));
    if (data.combinations) showSpot(point, line, chosenCell);
  }

  get("flop").append(...Object.keys(data.flops).map(name => make("option", {}, name)));
  get("choice").hidden = !Object.keys(data.flops).length;
  get("flop").onchange = draw;
  draw();
}
