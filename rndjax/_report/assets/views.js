// What is shown of one chain. Every figure was worked out by the library: none is computed here.

const DATA = JSON.parse(byId("data").textContent);
const NO_FIT = "This chain has no fit.";
const LOG_DECADES = 4;

const isFitted = (chain) => chain?.status === "ok";
const nameOf = (chain) => DATA.names[chain.underlying];
const curveOf = (chain) => unpack(chain.curve, DATA.curveFields);
const upright = (x) => [[x, -Infinity], [x, Infinity]];

function quotesOf(chain) {
  return unpack(chain.quotes, DATA.quoteFields).map((quote) => ({
    ...quote,
    ...DATA.quoteKinds[quote.kind],
  }));
}

function densityChart(chain, series, { log, hold }) {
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
      { name: "Future", mark: "line", style: "guide", points: upright(chain.forward) },
    ],
    nearestByX: true,
    hints: curve.map(({ x, pdf, cdf }) => ({
      point: [x, pdf],
      text: () => `Price ${number(x)}\n${chance(cdf)} below, ${chance(1 - cdf)} above`,
    })),
  };
}

function historyChart(chain, series, pick) {
  const fitted = series.filter(isFitted);
  if (fitted.length < 2) return "This expiry has a fit on fewer than two dates.";
  const time = (each) => Date.parse(each.date);
  const along = (name) => fitted.map((each) => [time(each), each[name]]);
  const between = (low, high) => [...along(low), ...along(high).reverse()];
  const failed = series.filter((each) => !isFitted(each));
  const y = extent(fitted.flatMap((each) => [each.p10, each.p90, each.forward]), 0.05);
  const onFloor = (each) => [time(each), y[0] + 0.02 * (y[1] - y[0])];
  return {
    x: dateScale(extent(series.map(time), 0.005)),
    y: linearScale(y),
    xTitle: "Date of the quotes",
    yTitle: "Price at expiry",
    summary: `Likely range of the price, from ${fitted[0].date} to ${fitted.at(-1).date}`,
    layers: [
      { name: "Middle 80%", mark: "area", style: "shade", points: between("p10", "p90") },
      { name: "Middle 50%", mark: "area", style: "deep", points: between("p25", "p75") },
      { name: "Future", mark: "line", style: "fitted", points: along("forward") },
      { name: "No fit", mark: "cross", style: "unused", points: failed.map(onFloor) },
      { name: "Date shown", mark: "line", style: "now", points: upright(time(chain)) },
    ],
    nearestByX: true,
    hints: series.map((each) => ({
      chain: each,
      point: isFitted(each) ? [time(each), each.forward] : onFloor(each),
      text: () =>
        `${each.date}\n` +
        (isFitted(each) ? `80% from ${number(each.p10)} to ${number(each.p90)}` : each.status),
    })),
    pick: (hint) => pick(hint.chain),
  };
}

// The layers and hints for one field of the quotes, by strike. Only used quotes set the axes.
function byStrike(quotes, field, show) {
  const shown = quotes.filter((quote) => Number.isFinite(quote[field]));
  const used = shown.filter((quote) => !quote.reason);
  const points = (some) => some.map((quote) => [quote.strike, quote[field]]);
  const ofType = (type) => points(used.filter((quote) => quote.type === type));
  const [low, high] = extent(used.map((quote) => quote.strike), 0.03);
  const unused = shown.filter(({ reason, strike }) => reason && strike >= low && strike <= high);
  return {
    values: used.map((quote) => quote[field]),
    strikes: [low, high],
    x: linearScale([low, high]),
    xTitle: "Strike",
    layers: [
      { name: "Calls", mark: "dot", style: "call", points: ofType("call") },
      { name: "Puts", mark: "triangle", style: "put", points: ofType("put") },
      { name: "Left out", mark: "cross", style: "unused", points: points(unused) },
    ],
    hints: [...used, ...unused].map((quote) => ({
      point: [quote.strike, quote[field]],
      text: () => `${number(quote.strike, 7)} ${quote.type}: ${show(quote[field])} ${quote.reason}`,
    })),
  };
}

function smileChart(chain, quotes) {
  if (!isFitted(chain)) return NO_FIT;
  const marks = byStrike(quotes, "volatility", percent);
  if (!marks.values.length) return "No quote of this chain implies a volatility.";
  const [low, high] = marks.strikes;
  const line = curveOf(chain).map(({ x, volatility }) => [x, volatility]);
  const inView = line.filter(([x]) => x >= low && x <= high).map(([, volatility]) => volatility);
  const range = extent([...marks.values, ...inView]);
  return {
    ...marks,
    y: linearScale(extent([0.98 * range[0], 1.02 * range[1]], 0.03), percent),
    yTitle: "Annual volatility",
    summary: `Implied volatility by strike, from ${percent(range[0])} to ${percent(range[1])}`,
    layers: [{ name: "Fitted", mark: "line", style: "fitted", points: line }, ...marks.layers],
  };
}

function errorsChart(chain, quotes) {
  if (!isFitted(chain)) return NO_FIT;
  const marks = byStrike(quotes, "error", (error) => number(error, 3));
  const largest = Math.max(...marks.values.map(Math.abs));
  const zero = { mark: "line", style: "guide", points: [[-Infinity, 0], [Infinity, 0]] };
  return {
    ...marks,
    y: linearScale(extent([-largest, largest], 0.05)),
    yTitle: "Error, in units of price",
    summary: `Pricing errors by strike, the largest being ${number(largest, 3)}`,
    layers: [zero, ...marks.layers],
  };
}

function factsOf(chain) {
  const given = { Future: number(chain.forward, 6), "Days left": number(chain.days) };
  if (!isFitted(chain)) return given;
  return {
    ...given,
    Mean: number(chain.mean, 6),
    Median: number(chain.p50),
    "Middle 80%": `${number(chain.p10)} to ${number(chain.p90)}`,
    "Standard deviation": number(chain.sd, 3),
    Skewness: number(chain.skewness, 3),
    Kurtosis: number(chain.kurtosis, 3),
    "Beyond the strikes": chance(chain.beyond),
    RMSE: number(chain.rmse, 3),
    "Quotes used": `${chain.used} of ${chain.rows}`,
    Model: chain.model,
  };
}

function showTerms(list, terms) {
  const pair = ([term, value]) => element("div", {}, element("dt", {}, term), element("dd", {}, value));
  list.replaceChildren(...Object.entries(terms).map(pair));
}

function showNumbers(chain, quotes) {
  const parameters = Object.entries(chain.parameters).map(([name, value]) => [name, number(value, 6)]);
  showTerms(byId("parameters"), Object.fromEntries(parameters));
  const rows = quotes.map(({ type, strike, price, error, reason }) => {
    const cells = [type, number(strike, 7), number(price, 6), number(price - error, 5), number(error, 3), reason];
    return element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));
  });
  byId("quotes").replaceChildren(...rows);
}

function showCautions(chain, quotes) {
  const names = isFitted(chain) ? chain.flags.split(" ").filter(Boolean) : [chain.status];
  const items = names.map((name) =>
    element("li", {}, element("b", {}, name), `: ${DATA.remedies[name] ?? ""}`),
  );
  if (quotes.length < chain.rows) {
    const words = `To keep the file small, it holds ${quotes.length} of this chain’s ${chain.rows} quotes.`;
    items.push(element("li", {}, words));
  }
  byId("cautions").replaceChildren(...items);
}

// `series` is every chain with this one's underlying and expiry, by date.
function showChain(chain, series, switches, pick) {
  const quotes = quotesOf(chain);
  byId("chain").textContent = `${nameOf(chain)} on ${chain.date}, expiring ${chain.expiry}`;
  showCautions(chain, quotes);
  showTerms(byId("facts"), factsOf(chain));
  draw(byId("density"), densityChart(chain, series, switches));
  draw(byId("history"), historyChart(chain, series, pick));
  draw(byId("smile"), smileChart(chain, quotes));
  draw(byId("errors"), errorsChart(chain, quotes));
  if (byId("numbers").open) showNumbers(chain, quotes);
}
