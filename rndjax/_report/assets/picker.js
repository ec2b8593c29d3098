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
  const left = `${wantedExpiry} is not quoted on this date`;
  byId("expiry-note").textContent = chain.expiry === wantedExpiry ? "" : left;
  const controls = {
    log: byId("log").checked,
    hold: byId("hold").checked,
    price: byId("price").valueAsNumber,
    statistic: byId("statistic").value,
  };
  showChain(chain, chains, controls, choose, (date) => goTo(onDate(chains, date), true));
}

function goTo(chain, asStep) {
  byId("missing").hidden = true;
  show(chain);
  writeAddress(chain, asStep);
}

function choose(chain) {
  wantedExpiry = chain.expiry;
  goTo(chain, true);
}

function slideTo(position) {
  const chains = family(current.underlying);
  const date = distinct(chains, "date")[position];
  if (date !== undefined) goTo(onDate(chains, date), false);
}

// Show what the address names, or else the opening chain. Returns whether it names anything.
function followAddress() {
  clearTimeout(pendingChange);
  const asked = askedFor(location.hash);
  const chain = asked?.chain ?? DATA.chains.find((each) => each.row === DATA.opening);
  byId("missing").hidden = !asked || Boolean(asked.chain);
  byId("missing").textContent = asked && !asked.chain
    ? `This report does not hold ${asked.words}, which the link names. Another chain is shown below.`
    : "";
  wantedExpiry = chain.expiry;
  show(chain);
  return Boolean(asked);
}

function scrollToExplorer() {
  byId("explorer").focus({ preventScroll: true });
  byId("explorer").scrollIntoView();
}

// Paper cannot be unfolded. The style does the same in browsers that allow it.
function unfoldForPrint() {
  let folded = [];
  window.onbeforeprint = () => {
    folded = [...document.querySelectorAll(".columns details:not([open])")];
    for (const details of folded) details.open = true;
  };
  window.onafterprint = () => {
    for (const details of folded) details.open = false;
  };
}

function start() {
  byId("explorer").hidden = false;
  setOptions(byId("underlying"), DATA.names, [...DATA.names.keys()], 0);
  byId("underlying").onchange = ({ target }) => choose(onDate(family(+target.value), current.date));
  byId("expiry").onchange = ({ target }) => {
    wantedExpiry = target.value;
    const series = family(current.underlying).filter((chain) => chain.expiry === wantedExpiry);
    choose(onDate(series, current.date));
  };
  byId("date").oninput = ({ target }) => slideTo(+target.value);
  byId("earlier").onclick = () => slideTo(+byId("date").value - 1);
  byId("later").onclick = () => slideTo(+byId("date").value + 1);
  byId("verdict").onclick = () => byId("advice").scrollIntoView({ block: "center" });
  byId("download-chains").onclick = () => download("chains", DATA.chains.map(rowOf));
  const redraw = () => show(current);
  for (const id of ["log", "hold", "statistic"]) byId(id).onchange = redraw;
  byId("price").oninput = byId("numbers").ontoggle = redraw;
  // On return to the page, a browser may put old values back in the controls.
  window.onpageshow = () => setTimeout(redraw);
  // A phone changes its height while scrolling, which must not wipe out a tapped hint.
  let width = innerWidth;
  window.onresize = () => {
    if (width !== innerWidth) redraw();
    width = innerWidth;
  };
  window.onhashchange = () => followAddress() && scrollToExplorer();
  // A link to the address that is already open changes no hash.
  for (const link of document.querySelectorAll("a[href^='#underlying=']")) {
    link.onclick = () => {
      if (link.hash === location.hash) window.onhashchange();
    };
  }
  unfoldForPrint();
  if (followAddress()) scrollToExplorer();
}

start();
