// What is shown of one chain. The library worked out every figure: the page only interpolates.

const DATA = JSON.parse(byId("data").textContent);
const NO_FIT = "This chain has no fit.";
const LOG_DECADES = 4;

const isFitted = (chain) => chain?.status === "ok";
const nameOf = (chain) => DATA.names[chain.underlying];
const curveOf = (chain) => unpack(chain.curve, DATA.curveFields);
const upright = (x) => [[x, -Infinity], [x, Infinity]];
const forwardWord = (chain) => DATA.forwardWords[chain.underlying];
const keyOf = (chain) => ({ underlying: nameOf(chain), date: chain.date, expiry: chain.expiry });

function quotesOf(chain) {
  return unpack(chain.quotes, DATA.quoteFields).map((quote) => ({
    ...quote,
    ...DATA.quoteKinds[quote.kind],
  }));
}

// The probability below a price: a cubic through the stored probabilities and densities. Outside
// the curve it is that at the nearer end, which is then only a limit.
function chanceBelow(curve, price) {
  const next = curve.findIndex(({ x }) => x > price);
  if (next <= 0) return curve.at(next).cdf;
  const [a, b] = [curve[next - 1], curve[next]];
  const [step, rise, t] = [b.x - a.x, b.cdf - a.cdf, (price - a.x) / (b.x - a.x)];
  // Slopes of up to three times the chord's keep the cubic rising.
  const [from, to] = [a, b].map(({ pdf }) => Math.min(step * pdf, 3 * rise));
  return a.cdf + t * rise + t * (1 - t) * ((1 - t) * (from - rise) - t * (to - rise));
}

function priceAnswer(chain, price) {
  if (!Number.isFinite(price)) return "Type a price to read its probability.";
  if (!isFitted(chain)) return NO_FIT;
  const curve = curveOf(chain);
  const below = chanceBelow(curve, price);
  if (price < curve[0].x || price > curve.at(-1).x) {
    const [tail, side] = price < curve[0].x ? [below, "below"] : [1 - below, "above"];
    const most = chance(tail).replace("under ", "");
    return `Under ${most} ${side}. That is far from the ${forwardWord(chain).toLowerCase()}, ${number(chain.forward, 6)}.`;
  }
  const assumed = price < chain.strikes[0] || price > chain.strikes[1];
  return `${chance(below)} below, ${chance(1 - below)} above.${assumed ? " No strike is that far out." : ""}`;
}

function densityChart(chain, series, { log, hold, price }) {
  if (!isFitted(chain)) return NO_FIT;
  const curve = curveOf(chain);
  const before = series.slice(0, series.indexOf(chain)).findLast(isFitted);
  const framed = hold ? series.filter(isFitted) : [chain, before].filter(Boolean);
  const peak = Math.max(...framed.map((each) => each.peak));
  const [low, high] = chain.strikes;
  const quoted = curve.filter(({ x }) => x >= Math.fround(low) && x <= Math.fround(high));
  const points = (rows) => rows.map(({ x, pdf }) => [x, pdf]);
  const floor = [quoted.at(-1), quoted[0]].filter(Boolean).map(({ x }) => [x, -Infinity]);
  return {
    x: linearScale(extent(framed.flatMap((each) => (log ? each.tails : each.body)))),
    y: log ? logScale([peak / 10 ** LOG_DECADES, 1.5 * peak]) : linearScale([0, 1.05 * peak]),
    xTitle: "Price at expiry",
    yTitle: "Density",
    summary: `Density, with 80% of it from ${number(chain.p10)} to ${number(chain.p90)}`,
    layers: [
      { name: chain.date, mark: "line", style: "curve", points: points(curve) },
      { name: before?.date, mark: "line", style: "before", points: before ? points(curveOf(before)) : [] },
      { name: "Within the strikes", mark: "area", style: "shade", points: [...points(quoted), ...floor] },
      { name: forwardWord(chain), mark: "line", style: "guide", points: upright(chain.forward) },
      { mark: "line", style: "now", points: Number.isFinite(price) ? upright(price) : [] },
    ],
    table: () => curve.map(({ x, pdf, cdf }) => ({ ...keyOf(chain), price: x, density: pdf, below: cdf })),
    nearestByX: true,
    hints: curve.map(({ x, pdf, cdf }) => ({
      point: [x, pdf],
      text: () => `Price ${number(x)}\n${chance(cdf)} below, ${chance(1 - cdf)} above`,
    })),
  };
}

// The layers and hints for one field of the quotes, by strike. Only used quotes set the axes, and
// `rangeOf` their values. One that was left out and lies above or below is drawn at the edge.
function byStrike(chain, quotes, field, show, rangeOf) {
  const shown = quotes.filter((quote) => Number.isFinite(quote[field]));
  const used = shown.filter((quote) => !quote.reason);
  const strikes = extent(used.map((quote) => quote.strike), 0.03);
  const range = rangeOf(used.map((quote) => quote[field]), strikes);
  const isWithin = (value, [low, high]) => value >= low && value <= high;
  const clamped = (value, [low, high]) => {
    const edge = 0.02 * (high - low);
    return isWithin(value, [low, high]) ? value : Math.min(Math.max(value, low + edge), high - edge);
  };
  const point = (quote) => [clamped(quote.strike, strikes), clamped(quote[field], range)];
  const dropped = shown.filter((quote) => quote.reason);
  const unused = dropped.filter((quote) => isWithin(quote.strike, strikes) && isWithin(quote[field], range));
  // Any price far enough out implies a wild volatility, but a large error is news at any strike.
  const off = dropped.filter(
    (quote) => !isWithin(quote[field], range) && (field === "error" || isWithin(quote.strike, strikes)),
  );
  const worst = off.map((quote) => quote[field]).sort((a, b) => Math.abs(b) - Math.abs(a))[0];
  const ofType = (type) => used.filter((quote) => quote.type === type).map(point);
  return {
    used,
    x: linearScale(strikes),
    range,
    xTitle: "Strike",
    layers: [
      { name: "Calls", mark: "dot", style: "call", points: ofType("call") },
      { name: "Puts", mark: "triangle", style: "put", points: ofType("put") },
      { name: "Left out", mark: "cross", style: "unused", points: unused.map(point) },
      { name: `Left out, off the scale (to ${show(worst)})`, mark: "diamond", style: "off", points: off.map(point) },
    ],
    table: () =>
      quotes.map(({ type, strike, price, error, volatility, reason }) => (
        { ...keyOf(chain), type, strike, price, error, volatility, reason }
      )),
    hints: [...used, ...unused, ...off].map((quote) => ({
      point: point(quote),
      text: () => `${number(quote.strike, 7)} ${quote.type}: ${show(quote[field])} ${quote.reason}`,
    })),
  };
}

function smileChart(chain, quotes) {
  if (!isFitted(chain)) return NO_FIT;
  const line = curveOf(chain).map(({ x, volatility }) => [x, volatility]);
  const marks = byStrike(chain, quotes, "volatility", percent, (values, [low, high]) => {
    const inView = line.filter(([x]) => x >= low && x <= high).map(([, volatility]) => volatility);
    const [least, most] = extent([...values, ...inView]);
    return extent([0.98 * least, 1.02 * most], 0.03);
  });
  if (!marks.used.length) return "No quote of this chain implies a volatility.";
  return {
    ...marks,
    y: linearScale(marks.range, percentTick),
    yTitle: "Annual volatility",
    summary: `Implied volatility by strike, between ${marks.range.map((end) => percent(end)).join(" and ")}`,
    layers: [{ name: "Fitted", mark: "line", style: "fitted", points: line }, ...marks.layers],
  };
}

function errorsChart(chain, quotes) {
  if (!isFitted(chain)) return NO_FIT;
  const show = (error) => number(Number(money(error, chain.forward).replace("−", "-")), 3);
  const marks = byStrike(chain, quotes, "error", show, (errors) => {
    const largest = Math.max(1e-6 * Math.abs(chain.forward), ...errors.map(Math.abs));
    return extent([-largest, largest], 0.08);
  });
  const zero = { mark: "line", style: "guide", points: [[-Infinity, 0], [Infinity, 0]] };
  return {
    ...marks,
    y: linearScale(marks.range),
    yTitle: "Error, in units of price",
    summary: `Pricing errors by strike, those of the used quotes within ${show(marks.range[1])}`,
    layers: [zero, ...marks.layers],
  };
}

// A chain without a fit has the same terms, so that nothing below them moves.
function factsOf(chain) {
  const fitted = (text) => (isFitted(chain) ? text : "–");
  return {
    [forwardWord(chain)]: number(chain.forward, 6),
    "Days left": number(chain.days),
    "Mean price": number(chain.mean, 6),
    Median: number(chain.p50),
    "10th percentile": number(chain.p10),
    "90th percentile": number(chain.p90),
    "Sd of the price": number(chain.sd, 3),
    Skewness: number(denoised(chain.skewness), 3),
    Kurtosis: number(chain.kurtosis, 3),
    "Beyond strikes": chance(chain.beyond).replace("under ", "< ").replace("over ", "> "),
    RMSE: number(denoised(chain.rmse), 3),
    "Quotes used": fitted(`${chain.used} of ${chain.rows}`),
  };
}

function showTerms(list, terms) {
  const pair = ([term, value]) => element("div", {}, element("dt", {}, term), element("dd", {}, value));
  list.replaceChildren(...Object.entries(terms).map(pair));
}

function showNumbers(chain, quotes) {
  const parameters = Object.entries(chain.parameters).map(([name, value]) => [name, number(denoised(value), 6)]);
  showTerms(byId("parameters"), { model: chain.model, ...Object.fromEntries(parameters) });
  const rows = quotes.map(({ type, strike, price, error, reason }) => {
    const amounts = [price - error, error].map((amount) => money(amount, chain.forward));
    const cells = [type, number(strike, 7), number(price, 6), ...amounts, reason];
    return element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));
  });
  byId("quotes").replaceChildren(...rows);
}

// One line of fixed height names the cautions. Their advice stands below the charts.
function showCautions(chain, quotes) {
  const names = isFitted(chain) ? chain.flags.split(" ").filter(Boolean) : [chain.status];
  const items = names.map((name) => {
    const held = name === "at_bound" && chain.held ? ` (${chain.held})` : "";
    const parts = `${held}: ${DATA.remedies[name] ?? ""}`.split(/(--[\w-]+)/);
    const words = parts.map((part, i) => (i % 2 ? element("code", {}, part) : part));
    return element("li", {}, element("b", {}, name), ...words);
  });
  if (quotes.length < chain.rows) {
    const words = `To keep the file small, it holds ${quotes.length} of this chain’s ${chain.rows} quotes.`;
    items.push(element("li", {}, words));
  }
  byId("cautions").replaceChildren(...items);
  byId("advice").hidden = !items.length;
  const verdict = `${isFitted(chain) ? "Flagged" : "Not fitted"}: ${names.join(", ")}. See the advice.`;
  Object.assign(byId("verdict"), { textContent: names.length ? verdict : "No flags.", disabled: !names.length });
}

// `chains` are all of this one's underlying. `pick` goes to a chain, and `pickDate` to a date.
function showChain(chain, chains, controls, pick, pickDate) {
  const quotes = quotesOf(chain);
  const sharing = (name) => chains.filter((other) => other[name] === chain[name]);
  byId("chain").textContent = `${nameOf(chain)} on ${chain.date}, expiring ${chain.expiry}`;
  byId("price-answer").textContent = priceAnswer(chain, controls.price);
  showCautions(chain, quotes);
  showTerms(byId("facts"), factsOf(chain));
  draw(byId("density"), densityChart(chain, sharing("expiry"), controls));
  draw(byId("history"), historyChart(chain, sharing("expiry"), pick));
  draw(byId("horizon"), horizonChart(chain, controls.statistic, pickDate));
  draw(byId("term"), termChart(chain, sharing("date"), pick));
  draw(byId("smile"), smileChart(chain, quotes));
  draw(byId("errors"), errorsChart(chain, quotes));
  if (byId("numbers").open) showNumbers(chain, quotes);
}
