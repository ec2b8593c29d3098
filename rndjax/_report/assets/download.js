// Tables as CSV files, made in the page.

function csvCell(value) {
  if (typeof value === "number") return Number.isFinite(value) ? +value.toPrecision(7) : "";
  // A leading apostrophe tells a spreadsheet that the text is no formula.
  const text = String(value ?? "").replace(/^(\s*[-=+@]|[\t\r])/, "'$1");
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

// `rows` are objects with the same fields.
function download(name, rows) {
  const lines = [Object.keys(rows[0] ?? {}), ...rows.map(Object.values)];
  const text = lines.map((cells) => `${cells.map(csvCell).join(",")}\n`).join("");
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv;charset=utf-8" }));
  element("a", { href, download: `${name}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
