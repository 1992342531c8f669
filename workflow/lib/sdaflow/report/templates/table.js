"use strict";
// The page's tables: search, sorting, paging and download. Cells are set as text, never as markup.
const PAGE_SIZE = 15, SHOWN_MEMBERS = 6;
const [NO_MATCH, INSIDE, AT_START, AS_MEMBER, EXACT] = [0, 1, 2, 3, 4];
const element = (id) => document.getElementById(id);
const data = JSON.parse(element("page-data").textContent);
const { tables, probes } = data;
const collator = new Intl.Collator("en", { numeric: true });
const state = { table: tables[0], sort: null, sign: 1, page: 0, rows: [], matches: null, probeMatches: [] };
const tableOf = (key) => tables.find((table) => table.key === key);
const columnOf = (table, key) => table?.columns.find((column) => column.key === key);
const rowsOf = (table) => [...table.columns[0].values.keys()];
const probeName = (probe) => probes.genes[probe] || probes.ids[probe];

// A browser restores a selector after the script has run, and tells nobody. So the page keeps its own choices.
function remember(choices) {
  try { history.replaceState({ ...history.state, ...choices }, ""); } catch { /* Safari allows only so many a minute */ }
}

function add(parent, tag, properties = {}) {
  return Object.assign(parent.appendChild(document.createElement(tag)), properties);
}

function listAt(column, row) {
  const items = column.values[row];
  if (column.kind === "texts") return items;
  const ordered = items.toSorted((a, b) => (state.probeMatches[b] ?? 0) - (state.probeMatches[a] ?? 0));
  return [...new Set(ordered.map(column.by_id ? (probe) => probes.ids[probe] : probeName))];
}

function valueAt(column, row) {
  const value = column.values[row];
  if (column.kind === "choice") return column.names[value];
  if (column.kind === "probe") return probes.ids[value];
  if (column.kind === "gene") return probes.genes[value];
  return Array.isArray(value) ? listAt(column, row).join(", ") : value;
}

function shown(value) {
  if (value === null) return "";
  return typeof value === "number" && value !== 0 && Math.abs(value) < 0.001 ? value.toExponential(1) : String(value);
}

function addCell(line, column, row) {
  const items = Array.isArray(column.values[row]) ? listAt(column, row) : [];
  const more = items.length - SHOWN_MEMBERS;
  const text = more > 0 ? `${items.slice(0, SHOWN_MEMBERS).join(", ")} and ${more.toLocaleString("en")} more` : shown(valueAt(column, row));
  return add(line, "td", { className: column.kind === "number" ? "number" : text.length > 18 ? "long" : "", textContent: text });
}

function matchOf(text, wanted) {
  const lower = text.toLowerCase(), at = lower.indexOf(wanted);
  return at < 0 ? NO_MATCH : lower === wanted ? EXACT : at === 0 ? AT_START : INSIDE;
}

const best = (items, match) => items.reduce((most, item) => Math.max(most, match(item)), NO_MATCH);

// How well each probe answers to a name. An Ensembl id's version makes no difference.
function matchProbes(wanted) {
  const bare = wanted.replace(/^(ens[a-z]*\d+)\.\d+$/, "$1");
  const others = (probe) => probes.other_names[probe]?.split("\t") ?? [];
  return probes.ids.map((id, probe) => best([id, probes.genes[probe] ?? "", ...others(probe)], (name) => matchOf(name, bare)));
}

function matchRows(table, wanted) {
  const asMember = (match) => (match === EXACT ? AS_MEMBER : Math.min(match, INSIDE));
  const matchers = {
    text: (text) => matchOf(text, wanted),
    texts: (texts) => asMember(best(texts, (text) => matchOf(text, wanted))),
    probe: (probe) => state.probeMatches[probe],
    members: (members) => asMember(best(members, (probe) => state.probeMatches[probe])),
  };
  const searched = table.columns.flatMap(({ kind, values, names, searched }) => {
    if (kind in matchers) return [(row) => matchers[kind](values[row])];
    return searched ? [(row) => matchOf(names[values[row]], wanted)] : [];
  });
  return rowsOf(table).map((row) => best(searched, (match) => match(row)));
}

function compareBy(column, sign) {
  const values = rowsOf(state.table).map((row) => valueAt(column, row));
  return (a, b) => {
    const [x, y] = [values[a], values[b]];
    if (x === null || y === null) return (x === null) - (y === null);
    return sign * (column.kind === "number" ? x - y : collator.compare(x, y));
  };
}

function selectRows() {
  const matches = state.matches?.get(state.table);
  state.rows = matches ? rowsOf(state.table).filter((row) => matches[row]).sort((a, b) => matches[b] - matches[a]) : rowsOf(state.table);
  if (state.sort) state.rows.sort(compareBy(state.sort, state.sign));
  state.page = 0;
  drawBody();
}

function drawHead() {
  const line = element("results").tHead.rows[0];
  line.replaceChildren();
  for (const column of state.table.columns) {
    const cell = add(line, "th", { className: column.kind === "number" ? "number" : "" });
    add(cell, "button", { textContent: column.title }).onclick = () => {
      state.sign = state.sort === column ? -state.sign : 1;
      state.sort = column;
      for (const other of line.children) other.removeAttribute("aria-sort");
      cell.setAttribute("aria-sort", state.sign > 0 ? "ascending" : "descending");
      selectRows();
    };
  }
}

function drawBody() {
  const { table, rows, page } = state;
  const body = element("results").tBodies[0];
  const [start, stop] = [page * PAGE_SIZE, Math.min((page + 1) * PAGE_SIZE, rows.length)];
  body.replaceChildren();
  for (const row of rows.slice(start, stop)) {
    const line = body.insertRow();
    line.classList.toggle("selected", columnOf(table, "selected")?.values[row] === 1);
    for (const column of table.columns) addCell(line, column, row);
  }
  const rest = table.left_out ? `; ${table.left_out.toLocaleString("en")} weaker rows are only in ${table.file}` : "";
  const range = rows.length ? `${start + 1} to ${stop} of ${rows.length.toLocaleString("en")}` : "No match";
  element("position").textContent = range + rest;
  element("previous").disabled = page === 0;
  element("next").disabled = stop === rows.length;
}

function drawOtherMatches() {
  const place = element("elsewhere");
  place.replaceChildren();
  for (const [table, matches] of state.matches ?? []) {
    const count = matches.filter(Boolean).length;
    if (!count || table === state.table) continue;
    if (!place.firstChild) place.append("Also in ");
    add(place, "button", { textContent: `${table.title} (${count.toLocaleString("en")})` }).onclick = () => openTable(table);
  }
}

function openTable(table) {
  Object.assign(state, { table, sort: null });
  element("kind").selectedIndex = tables.indexOf(table);
  element("table-note").textContent = `${table.title}. ${table.note}`;
  remember({ table: tables.indexOf(table), search: element("search").value });
  drawHead();
  selectRows();
  drawOtherMatches();
}

// All tables are searched. The open one stays open unless it lacks a match, or the exact one that another has.
function search(table = state.table) {
  const wanted = element("search").value.trim().toLowerCase();
  state.probeMatches = wanted ? matchProbes(wanted) : [];
  state.matches = wanted ? new Map(tables.map((one) => [one, matchRows(one, wanted)])) : null;
  const has = (least) => (one) => state.matches?.get(one).some((match) => match >= least);
  openTable([table, ...tables].find(has(AS_MEMBER)) ?? [table, ...tables].find(has(INSIDE)) ?? table);
}

function spreadsheetCell(value) {
  if (typeof value !== "string") return value ?? "";
  // A leading apostrophe keeps a spreadsheet from running the text as a formula.
  return `"${(/^[=+\-@\t\r]/.test(value) ? "'" + value : value).replaceAll('"', '""')}"`;
}

function download() {
  const { columns, title } = state.table;
  const lines = [columns.map((column) => column.title), ...state.rows.map((row) => columns.map((column) => valueAt(column, row)))];
  const text = lines.map((cells) => cells.map(spreadsheetCell).join(",")).join("\r\n");
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob(["\ufeff", text, "\r\n"], { type: "text/csv" }));
  link.download = `${title.toLowerCase().replace(/\W+/g, "_")}.csv`;
  link.click();
}

// With very many probes a search takes a moment, so it waits for a pause in the typing.
function whenTyped(input, act) {
  let timer;
  input.oninput = () => {
    clearTimeout(timer);
    if (probes.ids.length < 5000) act();
    else timer = setTimeout(act, 150);
  };
}

for (const table of tables) {
  element("kind").add(new Option(table.title));
  for (const column of table.columns) if (column.kind === "gene") column.values = columnOf(table, "probe").values;
}
element("kind").onchange = () => openTable(tables[element("kind").selectedIndex]);
whenTyped(element("search"), () => search());
element("previous").onclick = () => { state.page -= 1; drawBody(); };
element("next").onclick = () => { state.page += 1; drawBody(); };
element("download").onclick = download;
element("search").value = history.state?.search ?? "";
{
  const chosen = tables[history.state?.table] ?? tables[0];
  search(chosen);
  openTable(chosen);
}
