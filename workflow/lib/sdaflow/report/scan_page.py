"""A scan's page: its answers, its methods and its tables."""

import re
from collections import Counter
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from sdaflow.io.files import write_text
from sdaflow.pipeline.summarise_scan import gene_of
from sdaflow.report import heat_map, self_check
from sdaflow.report.answers import shared_summary, warnings_of
from sdaflow.report.associations import probe_names
from sdaflow.report.methods import sources
from sdaflow.report.tables import Column, Table, choice, column, numbers, probe_columns, selected, table, texts
from sdaflow.report.view import Answer
from sdaflow.report.wording import Estimate, counted, listed, percent, render
from sdaflow.results import CROSS_VALIDATION, ScanFile, ScanResults
from sdaflow.stats.replication import HOLDS, NOT_MEASURED

NAMED, SHOWN_GENES, NAME_LENGTH = 5, 15, 90
MAX_FINDINGS, MAX_ASSOCIATIONS = 15_000, 60_000
_REPLICATED = ["replication_estimate", "replication_low", "replication_high"]
_RATIO = re.compile("(?:ratio of )?(?:cause-specific )?(?:odds|hazard) ratio")


class ScanView(ScanFile):
    """A finished scan, in the shapes that the parts of its page share."""

    @property
    def fdr(self) -> float:
        return float(self.settings["fdr"][0])

    @property
    def covariates(self) -> list[str]:
        return list(self.settings["question"]["covariates"])

    @property
    def matched_by(self) -> str | None:
        return self.settings["question"]["matched_by"] or None

    @property
    def pool(self) -> list[str]:
        return list(self.description["pool"])

    @property
    def cases(self) -> dict[str, str]:
        """For each outcome of two classes, the one that its odds ratios are for."""
        return dict(self.description["cases"])

    @cached_property
    def tested(self) -> pd.DataFrame:
        return self.outcomes[self.outcomes["problem"] == ""]

    @cached_property
    def selected(self) -> pd.DataFrame:
        return self.outcomes[self.outcomes["selected"]]

    @property
    def samples(self) -> str:
        """Such as "225 to 951"."""
        sizes = self.tested["samples"]
        return " to ".join(dict.fromkeys(f"{size:,}" for size in (sizes.min(), sizes.max())))

    @cached_property
    def titled(self) -> pd.DataFrame:
        """The findings, each with its `own_title`, and a `title` and a `shade` that compare across the outcomes."""
        rows, genes = self.findings, gene_of(self.findings, self.adata.var)
        is_program, is_plain = (
            rows["level"] == "program",
            (rows["name"] == rows["source"]) | (rows["name"] == "diffuse program " + rows["source"]),
        )
        sets = rows["name"].where(is_plain, rows["source"] + ": " + rows["name"])
        rows = rows.assign(own_title=genes.where(genes != "", sets), given_others=rows.get("given_others", False))
        # A set's name follows the outcome, and so does a program's sign. Both are taken from its first outcome.
        same = [rows["level"], rows["members"].mask(is_program, rows["source"])]
        titles = rows["own_title"].groupby(same).transform("first").str.replace(r" \(up\), .*", "", regex=True)
        turned = {(name, it) for name, ids in self.description.get("turned", {}).items() for it in ids}
        is_turned = is_program & rows.set_index(["outcome", "source"]).index.isin(turned)
        signs = pd.Series(np.where(is_turned, -1, 1), rows.index)
        signs *= signs.groupby(same).transform("first")
        shades = (signs * rows["effect"]).mask(rows["given_others"])
        return rows.assign(title=titles, shade=shades, is_program=is_program)


def _data(view: ScanView) -> str:
    given = ["all other probes", *view.covariates, *(["the cohort"] if view.pool else [])]
    matched = f", within sets matched by {view.matched_by}" if view.matched_by else ""
    return (
        f"For each of {counted(len(view.tested), 'outcome')} ({view.samples} samples), we tested which of "
        f"{view.adata.n_vars:,} probes were associated with it given {listed(given)}{matched}, by sufficient "
        f"dimension association (Ye, Rakshe and Liang), with the calibrated method of sdaflow "
        f"{view.versions['sdaflow']} (seed {view.settings['procedure']['seed']})."
    )


def _shared(view: ScanView) -> str:
    shared = ["the probes' neighbours", *(["the groups"] if view.settings["groups"] else [])]
    shared += ["the programs' loadings"] if "programs" in view.settings["answers"] else []
    return (
        f"Without regard to any outcome, {listed(shared)} were chosen once, on all {view.adata.n_obs:,} samples; "
        "each outcome was then tested on its own samples."
    )


def _selection(view: ScanView) -> str:
    text = (
        "An outcome's p-value was the Simes combination of all its tests (Simes 1986). At a false discovery rate of "
        f"{percent(view.fdr)} (Benjamini and Hochberg 1995), {len(view.selected):,} of the outcomes were selected."
    )
    if view.selected.empty:
        return text
    return (
        f"{text} Their findings were listed at a rate of {percent(view.level)}, which holds the mean rate over the "
        f"selected outcomes at {percent(view.fdr)} (Benjamini and Bogomolov 2014)."
    )


def _replication_method(view: ScanView) -> str:
    if not (names := [cohort["name"] for cohort in view.cohorts if cohort["outcomes"]]):
        return ""
    return (
        f"In {listed(names)}, whether a finding held on its own was read off its effect and 95% interval. "
        "Whether it added to the others was tested one-sidedly, with a false discovery rate for each outcome."
    )


def paragraphs(view: ScanView) -> dict[str, str]:
    """They tell what a scan adds to an analysis, and cite the rest."""
    effects = (
        "A finding's estimate comes from a linear, logistic or Cox regression on that finding and any covariates. It "
        "is for one standard deviation of the finding in that outcome's samples, and is not corrected for its "
        "selection."
    )
    check = self_check.self_check_method(view, "one outcome's list", "noise")
    texts = {
        "Tests": f"{_data(view)} {_shared(view)}",
        "Selection": f"{_selection(view)} {check}".strip(),
        "Effects": effects * bool(len(view.findings)),
        "Replication": _replication_method(view),
    }
    return {title: text for title, text in texts.items() if text}


def _outcomes(view: ScanView) -> Answer:
    question, tested = "For which outcomes does expression tell anything?", counted(len(view.tested), "outcome")
    if view.selected.empty:
        best = view.tested.iloc[0]
        detail = f"The least p-value is {best['p_value']:.2g}, for {best['outcome']}, which chance could give"
        detail += f" among {tested}." if len(view.tested) > 1 else "."
        return Answer(question, "None stands out.", f"{detail} That does not show that there is nothing to find.")
    first = view.selected.head(NAMED)
    named = [
        f"{name} ({best})" if best else name for name, best in zip(first["outcome"], first["best_finding"], strict=True)
    ]
    return Answer(question, f"For {len(view.selected):,} of {tested}.", f"The strongest: {'; '.join(named)}.")


def _genes(view: ScanView) -> list[Answer]:
    if view.findings.empty:
        return []
    question, recurring = "Which genes recur?", view.genes[view.genes["outcomes"] > 1]
    if recurring.empty:
        return [Answer(question, "No gene is a finding for more than one outcome.", "")]
    first = recurring.head(NAMED)
    named = [f"{gene} ({count:,})" for gene, count in zip(first["gene"], first["outcomes"], strict=True)]
    verdict = f"{counted(len(recurring), 'gene')} {'is' if len(recurring) == 1 else 'are'} found for several outcomes."
    return [Answer(question, verdict, f"By their number of outcomes: {listed(named)}.")]


def _replication(view: ScanView) -> list[Answer]:
    if view.findings.empty or not view.cohorts:
        return []
    question, tests = "Does it hold in another cohort?", view.replication[view.replication["matched"] > 0]
    by_cohort = {cohort["name"]: tests["replicated"][tests["cohort"] == cohort["name"]] for cohort in view.cohorts}
    sentences = [
        f"In {name}, {adds.sum():,} of {len(adds):,} add to the others."
        if len(adds)
        else f"None could be tested in {name}."
        for name, adds in by_cohort.items()
    ]
    verdicts = Counter(it for it in view.findings.get("replication_verdict", []) if it not in ("", NOT_MEASURED))
    if not verdicts:
        return [Answer(question, sentences[0], " ".join(sentences[1:]))]
    tested, held = counted(verdicts.total(), "finding"), verdicts.pop(HOLDS, 0)
    others = [f"{count:,} “{verdict}”" for verdict, count in verdicts.most_common()]
    sentences = [f"The other verdicts: {listed(others)}."] * bool(others) + sentences
    verb = "holds on its own" if held == 1 else "hold on their own"
    return [Answer(question, f"Of {tested} that could be tested, {held:,} {verb}.", " ".join(sentences))]


def _problems(view: ScanView) -> list[str]:
    rows = view.outcomes[view.outcomes["problem"] != ""]
    if rows.empty:
        return []
    (name, problem), count = rows[["outcome", "problem"]].iloc[0], counted(len(rows), "outcome")
    rest = " outcomes.tsv has the others' reasons." if len(rows) > 1 else ""
    return [f"{count} could not be analysed. For '{name}': {problem}{rest}"]


def _caveat(view: ScanView) -> str:
    if view.findings.empty:
        return ""
    return (
        "A finding is a link, not a cause, and these samples chose it, so its estimate tends to be too large. Outcomes "
        "that resemble each other share their findings, false ones included: recurrence is no replication."
    )


def summary_of(view: ScanView, name: str) -> dict[str, Any]:
    """With the keys of an analysis's summary."""
    answers, (grave, others) = [_outcomes(view), *_genes(view), *_replication(view)], warnings_of(view, view.pool)
    programs, tested = int(view.titled["is_program"].sum()), counted(len(view.tested), "outcome")
    found = f", with {counted(len(view.findings), 'finding')}" if len(view.findings) else ""
    return shared_summary(view, answers, grave, [*_problems(view), *others]) | {
        "name": name,
        "headline": f"{len(view.selected):,} of {tested} selected at an FDR of {percent(view.fdr)}{found}.",
        "comparison": None,
        "caveat": _caveat(view),
        "findings": [],
        "has_sizes": False,
        "narrow": len(view.findings) - programs,
        "programs": programs,
        "outcome": tested,
        "covariates": view.covariates,
        "method": "scan",
        "samples": int(view.tested["samples"].max()),
        "prediction": "",
        "selected": [],
    }


def _predictions(view: ScanView) -> list[Column]:
    rows = view.prediction[(view.prediction["cohort"] == CROSS_VALIDATION) & (view.prediction["model"] == "expression")]
    if rows.empty:
        return []
    rows = rows.set_index("outcome").reindex(view.outcomes["outcome"]).fillna({"measure": ""})
    return [*texts(rows, measure="Measure"), *numbers(rows, value="Predicted")]


def _outcome_table(view: ScanView) -> Table:
    rows = view.outcomes
    best = rows["best_finding"].where(rows["problem"] == "", "Not analysed: " + rows["problem"])
    columns = [
        *texts(rows, outcome="Outcome", outcome_type="Type"),
        column("samples", "Samples", "number", (count or None for count in rows["samples"].tolist())),
        *numbers(rows, p_value="p", q_value="q"),
        selected(rows),
        *numbers(rows, findings="Findings"),
        *_predictions(view),
        column("best_finding", "Best finding", "text", best),
        choice("warning", "Warning", ("yes" if text else "" for text in rows["warnings"])),
    ]
    note = "An outcome's p is that of there being anything to find, and q the lowest FDR at which it is selected."
    if len(view.selected):
        note += f" Only selected outcomes have findings, each list at an FDR of {percent(view.level)}."
    return table("outcomes", "Outcomes", columns, note)


def _units(view: ScanView, rows: pd.DataFrame) -> list[str]:
    def title(outcome: str, unit: str) -> str:
        if outcome in view.cases:
            return f"{unit} for {view.cases[outcome]}"
        return f"change in {unit}" if not (_RATIO.match(unit) or unit.startswith("difference in ")) else unit

    pairs = list(zip(rows["outcome"], rows["unit"], strict=True))
    titles = {pair: title(*pair) for pair in set(pairs)}
    return [titles[pair] for pair in pairs]


def _remarks(rows: pd.DataFrame) -> list[str]:
    none = rows["unit"].str.match(_RATIO)
    is_unclear = (rows["low"] <= none) & (rows["high"] >= none)
    return list(np.select([rows["given_others"], is_unclear], ["only given the others", "perhaps a curve"], ""))


def _replication_columns(rows: pd.DataFrame) -> list[Column]:
    """A verdict stands with the estimate that it was read from."""
    columns = texts(rows, "texts", replicated_in="Adds to the others in")
    if "replication_verdict" not in rows:
        return columns
    cells = [
        verdict
        if np.isnan(ends[0])
        else f"{verdict}: {Estimate(ends[0], ends[1], ends[2], bool(_RATIO.match(unit))).text()}"
        for verdict, unit, ends in zip(
            rows["replication_verdict"], rows["unit"], rows[_REPLICATED].to_numpy(float), strict=True
        )
    ]
    return [*texts(pd.DataFrame({"replication": cells}), replication="On its own in the replication"), *columns]


def _finding_table(view: ScanView) -> Table:
    rows, places = view.titled.head(MAX_FINDINGS), {name: at for at, name in enumerate(view.probe_ids)}
    columns = [
        choice("outcome", "Outcome", rows["outcome"], searched=True),
        choice("id", "Id", rows["finding_id"]),
        column("finding", "Finding", "text", rows["own_title"]),
        choice("level", "Kind", rows["level"]),
        *numbers(rows, estimate="Estimate", low="Low", high="High"),
        choice("unit", "Unit", _units(view, rows)),
        *numbers(rows, q_value="q", accounts_for="Accounts for"),
        choice("remark", "Remark", _remarks(rows)),
        *_replication_columns(rows),
        column(
            "members",
            "Members",
            "members",
            ([places[it] for it in cell.split(";") if it in places] for cell in rows["members"]),
        ),
    ]
    note = (
        "An estimate is for one standard deviation more of the finding on its own, given the covariates, with its 95% "
        "interval from Low to High. A finding marked “only given the others” shows no such effect on its own: it "
        "corrects the others. “Accounts for” counts the probes whose link to the outcome it carries."
    )
    return table("findings", "Findings", columns, note, len(view.findings) - len(rows))


def _association_table(view: ScanView) -> Table:
    rows = view.associations.nsmallest(MAX_ASSOCIATIONS, "p_value")
    columns = [
        choice("outcome", "Outcome", rows["outcome"], searched=True),
        *probe_columns(view, rows["probe_id"]),
        *numbers(rows, estimate="Estimate", low="Low", high="High"),
        choice("unit", "Unit", _units(view, rows)),
        *numbers(rows, q_value="q"),
        choice("explained_by", "Accounted for by", rows["explained_by"]),
    ]
    note = "The probes that follow a selected outcome by themselves, given the covariates, and the finding behind each."
    return table("associations", "Probes, on their own", columns, note, len(view.associations) - len(rows))


def _gene_table(view: ScanView) -> Table:
    rows = view.genes
    columns = [
        column("name", "Gene", "text", rows["gene"]),
        *numbers(rows, outcomes="Outcomes", rising="Rising", falling="Falling"),
        *texts(rows, "texts", found_for="Strongest for"),
    ]
    return table("genes", "Genes", columns, "For how many outcomes a gene is a finding, and in which direction.")


def config_lines(view: ScanView, scan: str, outcome: str) -> str:
    """An analysis of one outcome, under a name that can be a folder's and is not the scan's."""
    name = re.sub(r"\W+", "_", outcome)[:NAME_LENGTH].strip("_")
    name = name if name.casefold() not in ("", scan.casefold()) else f"{name}_analysis".lstrip("_")
    keys = {"analyses": {name: view.keys_for(outcome)}}
    return yaml.safe_dump(keys, default_flow_style=None, sort_keys=False, allow_unicode=True, width=100)


def _outcome_summaries(view: ScanView) -> list[str]:
    """In the order of the table of outcomes."""
    links = view.associations.groupby("outcome")["explained_by"]
    accounted = {
        name: f" {counted(len(own), 'probe')} {'follow it on their' if len(own) > 1 else 'follows it on its'} "
        f"own, and the findings account for {(own != '').mean():.0%}."
        for name, own in links
    }
    return [
        f"{counted(row['findings'], 'finding')} in "
        f"{counted(row['samples'], 'sample')}.{accounted.get(row['outcome'], '')}"
        if row["selected"]
        else "It is not selected, and so has no findings."
        for row in view.outcomes.to_dict("records")
    ]


def write_scan_report(results: ScanResults, name: str, page: Path, has_index: bool = False) -> dict[str, Any]:
    """Write the page of the scan called `name`, and return its summary for the index and the terminal."""
    view = ScanView(results.adata)
    summary, methods, outcomes, titled = summary_of(view, name), paragraphs(view), view.outcomes, view.titled
    details = {
        "summaries": _outcome_summaries(view),
        "warnings": (outcomes["problem"] + outcomes["warnings"]).tolist(),
        "configs": [config_lines(view, name, outcome) for outcome in outcomes["outcome"]],
        "titles": titled["title"].head(MAX_FINDINGS).tolist(),
    }
    html = render(
        "scan.html",
        summary=summary,
        view=view,
        has_index=has_index,
        data={
            "tables": [_outcome_table(view), _finding_table(view), _gene_table(view)]
            + ([_association_table(view)] if len(view.associations) else []),
            "probes": probe_names(view),
            "details": details,
        },
        heat=heat_map.heat_map(titled.assign(effect=titled["shade"])),
        shades=heat_map,
        genes=view.genes[view.genes["outcomes"] > 1].head(SHOWN_GENES).to_dict("records"),
        columns=view.other_columns.to_dict("records"),
        self_check=self_check,
        methods=methods,
        sources=sources(methods),
    )
    write_text(page, html)
    return summary
