// One SVG chart, drawn from layers of points.

const HEIGHT = 250;
const MARGIN = { top: 8, right: 16, bottom: 38, left: 66 };
const LETTER = 7; // pixels across, in the labels of the axes

const joined = (points) => `M${points.join("L")}`;
const stamped = (outline) => (points) => points.map((point) => `M${point}${outline}`).join("");

// Calls and puts differ in shape too, for readers who cannot tell the colours apart.
const MARKS = {
  line: (points) => (points.length > 1 ? joined(points) : stamped("m-8,0h16")(points)),
  area: (points) => `${joined(points)}Z`,
  dot: stamped("m-2.8,0a2.8,2.8 0 1 0 5.6,0a2.8,2.8 0 1 0 -5.6,0"),
  triangle: stamped("m-3.3,-2.5h6.6l-3.3,6z"),
  cross: stamped("m-2.5,-2.5l5,5m0,-5l-5,5"),
  diamond: stamped("m0,-4.5l4.5,4.5l-4.5,4.5l-4.5,-4.5z"),
  segments: (points) => points.map((point, i) => `${i % 2 ? "L" : "M"}${point}`).join(""),
};
const DASH = [[0, 6], [16, 6]];
const SWATCHES = { line: DASH, segments: DASH, area: [[0, 1], [16, 1], [16, 11], [0, 11]] };

function legend(layers) {
  const entries = layers
    .filter((layer) => layer.name && layer.points.length)
    .map(({ name, mark, style }) => {
      const swatch = shape("path", { class: style, d: MARKS[mark](SWATCHES[mark] ?? [[8, 6]]) });
      const size = { width: 16, height: 12, "aria-hidden": true };
      return element("span", {}, shape("svg", size, swatch), name);
    });
  return element("div", { class: "legend" }, ...entries);
}

// As many ticks as have room for their labels. Asking for six gives at least three, even on a phone.
function ticksAcross(scale, width) {
  for (let most = Math.max(6, width / 80); ; most -= 0.5) {
    const ticks = scale.ticks(most, [1, 2, 2.5, 5, 10]);
    const room = ticks.length > 1 ? width * (scale.at(ticks[1]) - scale.at(ticks[0])) : Infinity;
    if (most <= 2 || ticks.every((tick) => LETTER * scale.label(tick).length + 4 <= room)) return ticks;
  }
}

function axes({ x, y, xTitle, yTitle }, width, height) {
  const text = (words, left, top, anchor, more = {}) =>
    shape("text", { x: left, y: top, "text-anchor": anchor, ...more }, words);
  const across = ticksAcross(x, width).flatMap((tick) => [
    shape("path", { class: "grid", d: `M${width * x.at(tick)},${height}v4` }),
    text(x.label(tick), width * x.at(tick), height + 17, "middle"),
  ]);
  const up = y.ticks(7).flatMap((tick) => [
    shape("path", { class: "grid", d: `M0,${height * (1 - y.at(tick))}h${width}` }),
    text(y.label(tick), -6, height * (1 - y.at(tick)) + 4, "end"),
  ]);
  return [
    ...across,
    ...up,
    shape("path", { class: "grid", d: `M0,${height}h${width}` }),
    text(xTitle, width / 2, height + 34, "middle"),
    text(yTitle, -height / 2, 10 - MARGIN.left, "middle", { transform: "rotate(-90)" }),
  ];
}

// Show the hint nearest to the pointer or to a tap, and pick it on a click.
function addHints(figure, plot, frame, { hints, nearestByX, pick }, place) {
  const tip = element("div", { class: "tip", hidden: "" });
  const ring = shape("circle", { class: "pointed", r: 5, visibility: "hidden" });
  const placed = hints
    .map((hint) => ({ ...hint, pixel: place(hint.point) }))
    .filter(({ pixel }) => pixel.every(Number.isFinite));
  if (!placed.length) return;
  const nearest = (event) => {
    const box = plot.getBoundingClientRect();
    const [left, top] = [event.clientX - box.left - MARGIN.left, event.clientY - box.top - MARGIN.top];
    const distance = ({ pixel }) => Math.hypot(pixel[0] - left, nearestByX ? 0 : pixel[1] - top);
    return placed.reduce((best, hint) => (distance(hint) < distance(best) ? hint : best));
  };
  plot.onpointerdown = plot.onpointermove = (event) => {
    const { pixel, text } = nearest(event);
    filled(ring, { cx: pixel[0], cy: pixel[1], visibility: "visible" }, []);
    Object.assign(tip, { textContent: text(), hidden: false });
    // In the half that the point is not in, so that the hint never covers it.
    const below = pixel[1] < HEIGHT / 3 ? HEIGHT - MARGIN.bottom - tip.offsetHeight - 6 : 0;
    const top = plot.getBoundingClientRect().top - figure.getBoundingClientRect().top + below;
    const onRight = pixel[0] < figure.clientWidth / 3;
    tip.style.cssText = `top: ${top}px; ${onRight ? "right: 16px" : `left: ${MARGIN.left + 20}px`}`;
  };
  plot.onpointerleave = (event) => {
    if (event.pointerType === "touch") return; // a finger leaves as soon as it has tapped
    tip.hidden = true;
    ring.setAttribute("visibility", "hidden");
  };
  if (pick) plot.onclick = (event) => pick(nearest(event));
  frame.append(ring);
  figure.append(tip);
}

// A chart is {x, y, xTitle, yTitle, summary, layers, hints, labels, table}, or the words that stand
// in for one. `table` gives the rows to download, and a label is {x, text} along the top.
// A layer is {name, mark, style, points}; a point's infinite coordinate means the frame's edge.
function draw(figure, chart) {
  const [caption, button] = [figure.querySelector("figcaption"), figure.querySelector(".download")];
  figure.replaceChildren(caption, ...figure.querySelectorAll(".kept"));
  button.disabled = typeof chart === "string";
  button.onclick = () => download(figure.id, chart.table());
  if (typeof chart === "string") {
    caption.after(element("p", { class: "quiet blank" }, chart));
    return;
  }
  const label = { role: "img", "aria-label": chart.summary };
  const plot = shape("svg", { class: "plot", height: HEIGHT, ...label });
  caption.after(legend(chart.layers), plot);
  const outer = Math.max(plot.getBoundingClientRect().width, 200);
  const [width, height] = [outer - MARGIN.left - MARGIN.right, HEIGHT - MARGIN.top - MARGIN.bottom];
  const share = (scale, value) => (Math.abs(value) === Infinity ? +(value > 0) : scale.at(value));
  const place = ([x, y]) =>
    [width * share(chart.x, x), height * (1 - share(chart.y, y))].map((v) => +v.toFixed(1));
  const paths = chart.layers.flatMap(({ mark, style, points }) => {
    const pixels = points.map(place).filter((pixel) => pixel.every(Number.isFinite));
    return pixels.length ? [shape("path", { class: style, d: MARKS[mark](pixels) })] : [];
  });
  const frame = shape("g", { transform: `translate(${MARGIN.left},${MARGIN.top})` });
  // An inner svg clips what runs off the axes.
  frame.append(...axes(chart, width, height), shape("svg", { width, height }, ...paths));
  for (const { x, text } of chart.labels ?? []) {
    const left = width * chart.x.at(x);
    const turned = { transform: `translate(${left + (left > width - 16 ? -13 : 4)},2) rotate(90)` };
    frame.append(shape("text", turned, text));
  }
  filled(plot, { viewBox: `0 0 ${outer} ${HEIGHT}` }, [frame]);
  addHints(figure, plot, frame, chart, place);
}
