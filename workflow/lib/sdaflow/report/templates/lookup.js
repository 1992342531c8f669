"use strict";
// What the analysis says of any one gene. It builds on table.js, and takes its numbers from the same tables.
const SHOWN_PROBES = 6, SUGGESTED = 8;
const { lookup } = data;
const lowered = (title) => title[0].toLowerCase() + title.slice(1);

// A probe's cells in a table, by the columns' keys.
function cellsOf(key, probe) {
  const table = tableOf(key), row = columnOf(table, "probe")?.values.indexOf(probe) ?? -1;
  return row < 0 ? null : Object.fromEntries(table.columns.map((column) => [column.key, valueAt(column, row)]));
}

function addFinding(paragraph, id) {
  const { title, anchor } = lookup.findings[id];
  add(paragraph, anchor ? "a" : "span", { textContent: `${id}, ${title}`, ...(anchor && { href: `#${anchor}` }) });
}

function tellAssociation(box, alone) {
  const follows = alone.q_value !== null && alone.q_value <= lookup.fdr;
  const paragraph = add(box, "p");
  add(paragraph, "b", { textContent: "On its own " });
  if (alone.q_value === null) return void paragraph.append("it could not be tested.");
  const direction = follows && alone.direction ? `: ${alone.direction}` : "";
  paragraph.append(`it ${follows ? "follows" : "does not clearly follow"} the outcome (q = ${shown(alone.q_value)})${direction}.`);
  const change = columnOf(tableOf("associations"), "log_fold_change");
  if (change) paragraph.append(` The ${lowered(change.title)} is ${shown(alone.log_fold_change)}.`);
  if ((alone.estimate ?? null) !== null) {
    const interval = `95% interval ${shown(alone.low)} to ${shown(alone.high)}`;
    paragraph.append(` For one standard deviation more, the ${alone.unit ?? lowered(columnOf(tableOf("associations"), "estimate").title)} is ${shown(alone.estimate)} (${interval}).`);
  }
  return follows;
}

function whyNotListed(given, follows) {
  if (!given) return "Its test given all other probes is in probes.tsv.";
  if (given.p_value === null) return "The prefilter dropped it before the test given all other probes.";
  const numbers = `p = ${shown(given.p_value)}, q = ${shown(given.q_value)}`;
  if (given.selected === "yes") return `Given all other probes it is selected (${numbers}), but the list of findings, which answers for every kind of test, asks for more.`;
  if (lookup.modifier) return `Given all other probes, its effect does not clearly differ by ${lookup.modifier} (${numbers}).`;
  if (given.p_value <= 0.01) return `Given all other probes it shows something, but too little among so many tests (${numbers}).`;
  return follows ? `Other probes tell the same: given them all, it adds nothing clear (${numbers}).` : `It shows nothing clear given all other probes either (${numbers}).`;
}

function tellProbe(place, probe) {
  const box = add(place, "div", { className: "gene" });
  const [gene, id] = [probes.genes[probe], probes.ids[probe]];
  add(box, "h3", { textContent: gene && gene !== id ? `${gene} (${id})` : id });
  const alone = cellsOf("associations", probe), follows = alone && tellAssociation(box, alone);
  const own = Object.entries(lookup.findings).filter(([, finding]) => finding.probes.includes(probe));
  const paragraph = add(box, "p");
  for (const [id, finding] of own) {
    paragraph.append(`It is ${finding.role} `);
    addFinding(paragraph, id);
    paragraph.append(id === alone?.explained_by && !finding.is_single ? ", which accounts for it. " : ". ");
  }
  if (alone?.explained_by && !own.some(([id]) => id === alone.explained_by)) {
    paragraph.append("The finding that accounts for it is ");
    addFinding(paragraph, alone.explained_by);
    paragraph.append(".");
  } else if (follows && !own.length && !lookup.modifier && Object.keys(lookup.findings).length) {
    paragraph.append("The findings account for less than half of its link to the outcome.");
  }
  if (!own.some(([, finding]) => finding.is_single)) {
    const why = add(box, "p");
    add(why, "b", { textContent: "Why it is not listed on its own. " });
    why.append(whyNotListed(cellsOf("probes", probe), follows));
  }
  if (alone && lookup.volcano) ring(alone);
}

function ring(alone) {
  const { key, is_ratio, x, y } = lookup.volcano;
  if (alone[key] === null || alone.p_value === null) return;
  const along = (value, [low, high, start, stop]) => `${100 * (start + (stop - start) * Math.min(Math.max((value - low) / (high - low), 0), 1))}%`;
  const place = { left: along(is_ratio ? Math.log(alone[key]) : alone[key], x), top: along(-Math.log10(alone.p_value), y) };
  Object.assign(add(element("rings"), "i").style, place);
}

function lookUp() {
  const typed = element("gene").value.trim(), wanted = typed.toLowerCase(), place = element("looked-up");
  remember({ gene: typed });
  place.replaceChildren();
  element("rings")?.replaceChildren();
  if (!wanted) return;
  const matches = matchProbes(wanted), found = (level) => [...matches.keys()].filter((probe) => matches[probe] === level);
  const exact = found(EXACT);
  for (const probe of exact.slice(0, SHOWN_PROBES)) tellProbe(place, probe);
  if (exact.length > SHOWN_PROBES) add(place, "p", { textContent: `The tables have its ${exact.length - SHOWN_PROBES} other probes.` });
  if (exact.length) return;
  const dropped = lookup.left_out.find(({ names }) => names.some((name) => name.toLowerCase() === wanted));
  const { left_out, file } = tables[0];
  const absent = left_out ? `is not among the probes on this page. Any weaker one is in ${file}.` : "is the name of no probe that was analysed.";
  add(place, "p", { textContent: dropped ? `“${typed}” was not analysed. ${dropped.reason}` : `“${typed}” ${absent}` });
  const similar = [...new Set([...found(AT_START), ...found(INSIDE)].map(probeName))].slice(0, SUGGESTED);
  if (similar.length) offer(add(place, "p", { textContent: "Similar names: ", className: "choices" }), similar);
}

function offer(place, names) {
  for (const name of names) add(place, "button", { textContent: name }).onclick = () => { element("gene").value = name; lookUp(); };
}

whenTyped(element("gene"), lookUp);
element("gene").value = history.state?.gene ?? lookup.example;
lookUp();
