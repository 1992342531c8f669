"use strict";
// One outcome's findings and config lines, and the heat map's pointer. It builds on table.js.
const NAMED_COLUMNS = 65;
const { details } = data;
const outcomes = columnOf(tableOf("outcomes"), "outcome").values;
const findings = tableOf("findings"), owners = columnOf(findings, "outcome");
const ownColumns = findings.columns.filter((column) => column !== owners && column.key !== "unit");
const findingsOf = new Map(outcomes.map((name) => [name, []]));
rowsOf(findings).forEach((row) => findingsOf.get(valueAt(owners, row)).push(row));

function showOutcome(name) {
  const [at, rows, body] = [outcomes.indexOf(name), findingsOf.get(name), element("own").tBodies[0]];
  const units = [...new Set(rows.map((row) => valueAt(columnOf(findings, "unit"), row)))];
  const columns = units.length > 1 ? [...ownColumns, columnOf(findings, "unit")] : ownColumns;
  element("outcome").selectedIndex = at;
  remember({ outcome: at });
  element("own-title").textContent = name;
  element("own-summary").textContent = details.summaries[at];
  element("lines").textContent = details.configs[at];
  element("own-warnings").firstChild.textContent = details.warnings[at];
  element("own-warnings").hidden = !details.warnings[at];
  element("own").hidden = element("own-note").hidden = !rows.length;
  element("own").tHead.rows[0].replaceChildren();
  for (const { key, title, kind } of columns) {
    const text = key === "estimate" && units.length === 1 ? units[0].replace(/^./, (first) => first.toUpperCase()) : title;
    add(element("own").tHead.rows[0], "th", { className: kind === "number" ? "number" : "", textContent: text });
  }
  body.replaceChildren();
  for (const row of rows) {
    const line = body.insertRow();
    columns.forEach((column, at) => { addCell(line, column, row).dataset.label = element("own").tHead.rows[0].cells[at].textContent; });
  }
}

function goToOutcome(name) {
  showOutcome(name);
  element("one").scrollIntoView();
}

function watchMap(map) {
  const columns = [...map.querySelectorAll(".names span")].map((label) => label.textContent);
  const pick = (list, offset, length) => list[Math.min(Math.max(Math.floor(list.length * offset / length), 0), list.length - 1)];
  const cell = (key, row) => shown(valueAt(columnOf(findings, key), row));
  for (const block of map.querySelectorAll("svg")) {
    const rows = [...block.previousElementSibling.children].map((label) => label.title);
    const cellAt = ({ clientX, clientY }) => {
      const box = block.getBoundingClientRect();
      return [pick(columns, clientX - box.left, box.width), pick(rows, clientY - box.top, box.height)];
    };
    block.onclick = (event) => goToOutcome(cellAt(event)[0]);
    block.onmousemove = (event) => {
      const [name, title] = cellAt(event);
      const row = findingsOf.get(name).find((at) => details.titles[at] === title);
      const told = row === undefined ? "no finding" : `${cell("estimate", row)} (${cell("low", row)} to ${cell("high", row)}), ${cell("unit", row)}`;
      element("pointed").textContent = `${name} and ${title}: ${told}`;
    };
  }
  element("zoom").onchange = () => map.classList.toggle("named", element("zoom").checked);
  element("zoom").checked = columns.length <= NAMED_COLUMNS;
  element("zoom").onchange();
}

element("outcome").append(...outcomes.map((name) => new Option(name)));
element("outcome").onchange = () => showOutcome(outcomes[element("outcome").selectedIndex]);
element("results").tBodies[0].onclick = ({ target }) => {
  const first = target.closest("tr")?.cells[0].textContent;
  if (!first) return;
  if (state.table.key !== "genes") return goToOutcome(first);
  element("search").value = first;  // a gene leads to its findings
  search(findings);
};
showOutcome(outcomes[history.state?.outcome] ?? outcomes[0]);
if (element("map")) watchMap(element("map"));
