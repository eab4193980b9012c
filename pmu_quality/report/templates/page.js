"use strict";

const specs = JSON.parse(document.getElementById("charts").textContent);
const charts = [...document.querySelectorAll(".chart")];
const drawnAt = new Map();
const NARROW = 560;

function draw(chart) {
  const width = chart.clientWidth;
  if (!width || drawnAt.get(chart) === width) return;
  drawnAt.set(chart, width);
  const { data, layout } = structuredClone(specs[chart.dataset.chart]);
  if (layout.yaxis.scaleanchor && layout.showlegend) {
    // A diagram keeps its shape, so it needs less height where it has less width.
    layout.height = Math.min(layout.height, Math.round(0.66 * width) + (width < NARROW ? 120 : 40));
    if (width < NARROW) shrink(data, layout);
  }
  chart.style.height = `${layout.height}px`;
  // Dragging would keep a finger from scrolling the page; the zoom button turns it on.
  const dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom";
  Plotly.newPlot(chart, data, { ...layout, width, dragmode }, {
    displaylogo: false,
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
    toImageButtonOptions: { filename: chart.dataset.chart, scale: 2 },
  });
}

function shrink(traces, layout) {
  layout.legend.font = { size: 10 };
  if (traces.some((trace) => trace.meta === "few buses")) return;
  for (const trace of traces) {
    if (trace.text) trace.visible = false;
    if (trace.marker?.size) trace.marker.size *= 0.65;
    if (trace.line?.width) trace.line.width *= 0.65;
  }
}

async function drawAll() {
  for (const chart of charts) {
    draw(chart);
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.ready = "true";
}

const statuses = document.body.dataset.statuses.split(" ");
const collator = new Intl.Collator("en", { numeric: true });

function sortKey(cell) {
  const text = cell.textContent;
  if (text === "") return null;
  if (cell.classList.contains("status")) return statuses.indexOf(text);
  return cell.classList.contains("number") ? Number(text.replace("inf", "Infinity")) : text;
}

function sortBy(heading) {
  const table = heading.closest("table");
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of table.querySelectorAll("th")) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const keyed = [...table.tBodies[0].rows].map((row) => [sortKey(row.cells[heading.cellIndex]), row]);
  keyed.sort(([a], [b]) => {
    if (a === null || b === null) return (a === null) - (b === null); // empty cells last, either way
    return sign * (typeof a === "string" ? collator.compare(a, b) : (a > b) - (a < b));
  });
  table.tBodies[0].append(...keyed.map(([, row]) => row));
}

function addFilter(table) {
  const box = Object.assign(document.createElement("input"), { type: "search", placeholder: "Filter these rows" });
  box.setAttribute("aria-label", box.placeholder);
  box.addEventListener("input", () => {
    const wanted = box.value.trim().toLowerCase();
    for (const row of table.tBodies[0].rows) {
      row.hidden = ![...row.cells].some((cell) => cell.textContent.toLowerCase().includes(wanted));
    }
  });
  table.parentElement.before(box);
}

for (const table of document.querySelectorAll("table.sortable")) {
  for (const heading of table.querySelectorAll("th")) {
    const button = Object.assign(document.createElement("button"), { textContent: heading.textContent });
    heading.replaceChildren(button);
    heading.addEventListener("click", () => sortBy(heading));
  }
  if (table.tBodies[0].rows.length > 15) addFilter(table);
}

const MOST_PRINTED_ROWS = 60;
let openedForPrint = [];

addEventListener("resize", drawAll);
addEventListener("beforeprint", () => {
  const closed = [...document.querySelectorAll("details:not([open])")];
  openedForPrint = closed.filter((details) => details.querySelectorAll("tbody tr").length <= MOST_PRINTED_ROWS);
  for (const details of openedForPrint) details.open = true;
  document.body.classList.add("printing");
  charts.forEach(draw);
});
addEventListener("afterprint", () => {
  for (const details of openedForPrint) details.open = false;
  document.body.classList.remove("printing");
  drawAll();
});
drawAll();
