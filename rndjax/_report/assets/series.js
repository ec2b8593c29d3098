// The charts of many chains: through time, at a constant horizon, and across expiries.

const NO_LOG_RETURN = "This price can be zero or less, so it has no log return to draw.";
const lacksLogReturn = (chain) => isFitted(chain) && chain.volatility === null;

// A time of day is read as UTC, as a bare date is, so that the axes show it unchanged.
const timeOf = ({ date }) => Date.parse(date.length > 10 ? `${date.replace(" ", "T")}Z` : date);

// The layer and labels of the events between the first and the last of `dated`.
function eventMarks(dated) {
  const events = DATA.events.filter(({ date }) => date >= dated[0].date && date <= dated.at(-1).date);
  const points = events.flatMap((event) => upright(timeOf(event)));
  return {
    layer: { mark: "segments", style: "guide", points },
    labels: events.map((event) => ({ x: timeOf(event), text: event.label })),
  };
}

const FIGURES = ["forward", "days", "mean", "sd", "skewness", "kurtosis", "p10", "p25", "p50", "p75", "p90"];

function rowOf(chain) {
  const figures = FIGURES.map((name) => [name, chain[name]]);
  const { status, flags, rmse } = chain;
  return { ...keyOf(chain), status, flags, of: "price", ...Object.fromEntries(figures), rmse };
}

function historyChart(chain, series, pick) {
  const fitted = series.filter(isFitted);
  if (fitted.length < 2) return "This expiry has a fit on fewer than two dates.";
  const events = eventMarks(series);
  const along = (name) => fitted.map((each) => [timeOf(each), each[name]]);
  const between = (low, high) => [...along(low), ...along(high).reverse()];
  const failed = series.filter((each) => !isFitted(each));
  const y = extent(fitted.flatMap((each) => [each.p10, each.p90, each.forward]), 0.05);
  const onFloor = (each) => [timeOf(each), y[0] + 0.02 * (y[1] - y[0])];
  return {
    x: dateScale(extent(series.map(timeOf), 0.005)),
    y: linearScale(y),
    xTitle: "Date of the quotes",
    yTitle: "Price at expiry",
    summary: `Likely range of the price, from ${fitted[0].date} to ${fitted.at(-1).date}`,
    layers: [
      { name: "Middle 80%", mark: "area", style: "shade", points: between("p10", "p90") },
      { name: "Middle 50%", mark: "area", style: "deep", points: between("p25", "p75") },
      { name: forwardWord(chain), mark: "line", style: "fitted", points: along("forward") },
      { name: "No fit", mark: "cross", style: "unused", points: failed.map(onFloor) },
      { name: "Date shown", mark: "line", style: "now", points: upright(timeOf(chain)) },
      events.layer,
    ],
    labels: events.labels,
    table: () => series.map(rowOf),
    nearestByX: true,
    hints: series.map((each) => ({
      chain: each,
      point: isFitted(each) ? [timeOf(each), each.forward] : onFloor(each),
      text: () =>
        `${each.date}\n` +
        (isFitted(each) ? `80% from ${number(each.p10)} to ${number(each.p90)}` : each.status),
    })),
    pick: (hint) => pick(hint.chain),
  };
}

// The statistics at a constant horizon: the title of each one's axis, and how it is written.
const HORIZON_FIGURES = {
  volatility: ["Annual sd of the log return", percent],
  skewness: ["Skewness of the log return", (value) => number(denoised(value), 3)],
  fall: ["Chance of a fall of over 10%", percent],
  rise: ["Chance of a rise of over 10%", percent],
};

// The flags left out here hold on most dates if on any, so a mark would single out nothing.
const isDoubted = (row) => row.flags.replace(/extrapolated|model_rejected|early_exercise/g, "").trim();

function horizonChart(chain, name, pick) {
  const { rows, days, note } = DATA.horizons[chain.underlying];
  byId("horizon-days").textContent = `${days} days ahead`;
  byId("horizon-note").textContent = note;
  const served = rows.filter((row) => Number.isFinite(row[name]));
  if (served.length < 2 && lacksLogReturn(chain)) return NO_LOG_RETURN;
  if (served.length < 2) return `Fewer than two dates have expiries on both sides of ${days} days.`;
  const [yTitle, show] = HORIZON_FIGURES[name];
  const [low, high] = [`${name}_low`, `${name}_high`];
  const along = (some, field) => some.map((row) => [timeOf(row), row[field]]);
  const banded = served.filter((row) => Number.isFinite(row[low]) && Number.isFinite(row[high]));
  // The line and its band break where a date has no figure.
  const stretches = [[]];
  for (const row of rows) banded.includes(row) ? stretches.at(-1).push(row) : stretches.push([]);
  const bands = stretches
    .filter((some) => some.length)
    .map((some) => [...along(some, low), ...along(some, high).reverse()]);
  const line = rows.slice(1).flatMap((row, i) => {
    const pair = [rows[i], row];
    return pair.every((each) => Number.isFinite(each[name])) ? along(pair, name) : [];
  });
  const events = eventMarks(rows);
  return {
    x: dateScale(extent(rows.map(timeOf), 0.005)),
    y: linearScale(extent([...along(served, name), ...bands.flat()].map(([, y]) => y), 0.05), show === percent ? percentTick : undefined),
    xTitle: "Date of the quotes",
    yTitle,
    summary: `${yTitle} at ${days} days, from ${served[0].date} to ${served.at(-1).date}`,
    layers: [
      ...bands.map((points, i) => ({ name: i ? "" : "90% band", mark: "area", style: "deep", points })),
      { name: "Estimate", mark: "segments", style: "fitted", points: line },
      { name: "Date shown", mark: "line", style: "now", points: upright(timeOf(chain)) },
      { name: "Flagged", mark: "cross", style: "unused", points: along(served.filter(isDoubted), name) },
      events.layer,
    ],
    labels: events.labels,
    table: () => rows.map((row) => ({ underlying: nameOf(chain), days, ...row })),
    nearestByX: true,
    hints: served.map((row) => ({
      date: row.date,
      point: [timeOf(row), row[name]],
      text: () =>
        `${row.date}: ${show(row[name])}` +
        (banded.includes(row) ? `\nband ${show(row[low])} to ${show(row[high])}` : "") +
        (row.flags ? `\n${row.flags}` : ""),
    })),
    pick: (hint) => pick(hint.date),
  };
}

// `day` is every chain with this one's underlying and date, by expiry.
function termChart(chain, day, pick) {
  const fitted = day.filter((each) => Number.isFinite(each.volatility));
  if (fitted.length < 2 && lacksLogReturn(chain)) return NO_LOG_RETURN;
  if (fitted.length < 2) return "This date has a fit for fewer than two expiries.";
  const points = (some) => some.map((each) => [each.days, each.volatility]);
  const steps = fitted.slice(1).flatMap(({ days, forward_volatility: level }, i) =>
    Number.isFinite(level) ? [[fitted[i].days, level], [days, level]] : [],
  );
  const violated = (each) => each.violation > 0;
  return {
    x: linearScale([0, 1.04 * fitted.at(-1).days]),
    // The margin keeps a flat term structure looking flat.
    y: linearScale(extent([...points(fitted), ...steps].flatMap(([, y]) => [0.97 * y, 1.03 * y])), percentTick),
    xTitle: "Days to expiry",
    yTitle: "Annual sd of the log return",
    summary: `Volatility by expiry, from ${percent(fitted[0].volatility)} to ${percent(fitted.at(-1).volatility)}`,
    layers: [
      { name: "To expiry", mark: "line", style: "curve", points: points(fitted) },
      { mark: "dot", style: "call", points: points(fitted) },
      { name: "Forward volatility", mark: "segments", style: "fitted", points: steps },
      { name: "Expiry shown", mark: "line", style: "now", points: upright(chain.days) },
      { name: "Calendar arbitrage", mark: "diamond", style: "put", points: points(fitted.filter(violated)) },
    ],
    table: () =>
      fitted.map((each) => {
        const { days, volatility, forward_volatility, violation } = each;
        return { ...keyOf(each), days, volatility, forward_volatility, violation };
      }),
    nearestByX: true,
    hints: fitted.map((each) => ({
      chain: each,
      point: [each.days, each.volatility],
      text: () =>
        `${each.expiry}: ${percent(each.volatility)}` +
        (violated(each) ? `\n${percent(each.violation, 2)} of the forward\nbelow the expiry before` : ""),
    })),
    pick: (hint) => pick(hint.chain),
  };
}
