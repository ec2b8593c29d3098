// Which chain is shown. Chains come sorted by underlying, date and expiry.

const distinct = (chains, name) => [...new Set(chains.map((chain) => chain[name]))];
const family = (underlying) => DATA.chains.filter((chain) => chain.underlying === underlying);

let current;
// The slider returns to this expiry after crossing dates on which it was not quoted.
let wantedExpiry;

// The first value at or after the wanted one, else the last. ISO dates sort as text.
const closest = (values, wanted) => values.find((value) => value >= wanted) ?? values.at(-1);

function onDate(chains, wantedDate) {
  const date = closest(distinct(chains, "date"), wantedDate);
  const day = chains.filter((chain) => chain.date === date);
  const expiry = closest(distinct(day, "expiry"), wantedExpiry);
  return day.find((chain) => chain.expiry === expiry);
}

function setOptions(select, labels, values, chosen) {
  select.replaceChildren(...labels.map((label, i) => new Option(label, values[i])));
  select.value = chosen;
}

function show(chain) {
  current = chain;
  const chains = family(chain.underlying);
  const dates = distinct(chains, "date");
  const expiries = distinct(chains, "expiry").sort();
  const position = dates.indexOf(chain.date);
  byId("underlying").value = chain.underlying;
  setOptions(byId("expiry"), expiries, expiries, chain.expiry);
  Object.assign(byId("date"), { max: dates.length - 1, value: position, disabled: dates.length < 2 });
  byId("date").setAttribute("aria-valuetext", chain.date);
  byId("date-shown").textContent = chain.date;
  byId("earlier").setAttribute("aria-disabled", position === 0);
  byId("later").setAttribute("aria-disabled", position === dates.length - 1);
  const series = chains.filter((other) => other.expiry === chain.expiry);
  showChain(chain, series, { log: byId("log").checked, hold: byId("hold").checked }, choose);
}

function choose(chain) {
  wantedExpiry = chain.expiry;
  show(chain);
}

function slideTo(position) {
  const chains = family(current.underlying);
  const date = distinct(chains, "date")[position];
  if (date !== undefined) show(onDate(chains, date));
}

function follow(hash) {
  const chain = DATA.chains.find((each) => hash === `#chain-${each.row}`);
  if (!chain) return;
  choose(chain);
  byId("explorer").focus({ preventScroll: true });
  byId("explorer").scrollIntoView();
}

function start() {
  byId("explorer").hidden = false;
  setOptions(byId("underlying"), DATA.names, [...DATA.names.keys()], 0);
  byId("underlying").onchange = ({ target }) => choose(onDate(family(+target.value), current.date));
  byId("expiry").onchange = ({ target }) => {
    wantedExpiry = target.value;
    const series = family(current.underlying).filter((chain) => chain.expiry === wantedExpiry);
    show(onDate(series, current.date));
  };
  byId("date").oninput = ({ target }) => slideTo(+target.value);
  byId("earlier").onclick = () => slideTo(+byId("date").value - 1);
  byId("later").onclick = () => slideTo(+byId("date").value + 1);
  const redraw = () => show(current);
  byId("log").onchange = byId("hold").onchange = byId("numbers").ontoggle = window.onresize = redraw;
  window.onhashchange = () => follow(location.hash);
  // A link to the address that is already open changes no hash.
  for (const link of document.querySelectorAll("a[href^='#chain-']")) {
    link.onclick = () => follow(link.hash);
  }
  choose(DATA.chains.find((chain) => chain.row === DATA.opening));
  follow(location.hash);
}

start();
