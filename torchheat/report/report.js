"use strict";
const body = document.querySelector("tbody");
const viewer = document.querySelector("#viewer");
const filter = document.querySelector("input");
const headings = [...document.querySelectorAll("th")];
const collator = new Intl.Collator(undefined, { numeric: true });
let selected = null;

function select(row) {
  if (!row) return;
  selected?.classList.remove("selected");
  selected = row;
  row.classList.add("selected");
  const picture = row.querySelector("img");
  viewer.replaceChildren(picture ? picture.cloneNode() : "This record has no picture.");
  // A plate's row holds its defects' meshes, and the page then has plate_view.js too.
  if (row.dataset.view) viewer.append(turnableView(JSON.parse(row.dataset.view)));
  viewer.hidden = !body.querySelector("img");
  row.scrollIntoView({ block: "nearest" });
}

function key(cell) {
  const value = cell.dataset.value;
  return value === undefined ? cell.textContent : value === "" ? null : Number(value);
}

function sortBy(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  headings.forEach((other) => other.removeAttribute("aria-sort"));
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const rows = [...body.rows].map((row) => [key(row.cells[heading.cellIndex]), row]);
  rows.sort(([a], [b]) => {
    // Empty cells go last, whichever way the column is sorted.
    if (a === null || b === null) return (a === null) - (b === null);
    return sign * (typeof a === "number" ? a - b : collator.compare(a, b));
  });
  body.replaceChildren();
  for (const [, row] of rows) body.append(row);
  select(body.querySelector("tr:not([hidden])"));
}

for (const heading of headings.filter((heading) => heading.querySelector("button"))) {
  heading.addEventListener("click", () => sortBy(heading));
}
body.addEventListener("click", (event) => select(event.target.closest("tr")));
filter.addEventListener("input", () => {
  const wanted = filter.value.toLowerCase();
  for (const row of body.rows) row.hidden = !row.textContent.toLowerCase().includes(wanted);
  if (selected?.hidden) select(body.querySelector("tr:not([hidden])"));
});
document.addEventListener("keydown", (event) => {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (!step || event.defaultPrevented) return;
  event.preventDefault();
  const shown = [...body.rows].filter((row) => !row.hidden);
  select(shown[shown.indexOf(selected) + step]);
});
select(body.querySelector("img")?.closest("tr"));
