// Axes: where a value falls between the two ends, from 0 to 1, and which values get a tick.

function extent(values, margin = 0) {
  const finite = values.filter(Number.isFinite);
  const low = finite.reduce((a, b) => Math.min(a, b), Infinity);
  const high = finite.reduce((a, b) => Math.max(a, b), -Infinity);
  const room = high > low ? margin * (high - low) : 0.05 * Math.abs(low) || 1;
  return [low - room, high + room];
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

function linearScale([low, high], label = (value) => number(value, 6)) {
  return {
    at: (value) => (value - low) / (high - low),
    label,
    ticks(most, steps = [1, 2, 5, 10]) {
      const power = 10 ** Math.floor(Math.log10((high - low) / most));
      const step = steps.find((n) => (high - low) / (n * power) <= most) ?? 10;
      return multiples(step * power, low, high);
    },
  };
}

function logScale([low, high]) {
  const [from, to] = [Math.log10(low), Math.log10(high)];
  return {
    at: (value) => Math.max((Math.log10(value) - from) / (to - from), -0.1),
    label: (value) => number(value, 1),
    ticks: (most) => multiples(Math.ceil((to - from) / most), from, to).map((n) => 10 ** n),
  };
}

// Values are milliseconds, as from Date.parse.
function dateScale([low, high]) {
  const monthOf = (time) => 12 * new Date(time).getUTCFullYear() + new Date(time).getUTCMonth();
  const months = monthOf(high) - monthOf(low);
  const byMonth = months >= 3;
  const byClock = high - low < DAY;
  const unit = byClock ? (high - low < DAY / 24 ? MINUTE : 30 * MINUTE) : DAY;
  return {
    at: (time) => (time - low) / (high - low),
    label: (time) => new Date(time).toISOString().slice(...(byClock ? [11, 16] : [0, byMonth ? 7 : 10])),
    ticks(most) {
      if (!byMonth) return multiples(unit * Math.ceil((high - low) / unit / most), low, high);
      const step = [1, 2, 3, 6].find((n) => months / n <= most) ?? 12 * Math.ceil(months / 12 / most);
      return multiples(step, monthOf(low - 1) + 1, monthOf(high)).map((month) =>
        Date.UTC(Math.floor(month / 12), month % 12),
      );
    },
  };
}
