"""The studies' results as means with standard errors, beside the paper's: in tables, in figures and in Markdown."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sdaflow.io.files import PathLike, write_text
from sdaflow.io.h5ad import write_table
from sdaflow.pipeline.findings import SIGNALS
from sdaflow.pipeline.self_check import LIST
from sdaflow.report.canvas import Picture
from sdaflow.report.charts import FINDING_COLOURS, SHAPES, Axis, Chart
from sdaflow.validation.studies import FDR

CELL = ["study", "signal", "design", "distribution", "n", "p", "model", "slices", "method", "statistic"]
PLANTED_CELL = ["study", "cohort", "n", "p", "scenario", "method", "level"]
POWER_TOLERANCE, ERROR_TOLERANCE = 0.05, 0.015


def _read(paths: Sequence[PathLike]) -> pd.DataFrame:
    return pd.concat(pd.read_csv(path, sep="\t", comment="#", keep_default_na=False, na_values=[""]) for path in paths)


def _paper(name: str, keys: list[str]) -> pd.DataFrame:
    table = _read([Path(__file__).with_name(name)])
    if "power" not in table:
        table["power"] = table.filter(regex=r"^X\d").mean(axis=1)
    return table.melt(keys, var_name="measure", value_name="paper").dropna()


def simulation_estimates(paths: Sequence[PathLike]) -> pd.DataFrame:
    """The standard error is between matrices, as outcomes on one matrix are not independent."""
    grouped = _read(paths).groupby([*CELL, "measure"], sort=False, as_index=False)
    table = grouped.agg(
        value=("value", "mean"), se=("value", "sem"), matrices=("value", "size"), outcomes=("outcomes", "first")
    )
    comparable = {"distribution": "normal", "method": "lasso"}
    rates = _paper("paper_tables.tsv", ["design", "n", "p", "model", "statistic"]).assign(signal="tables")
    fdr = _paper("paper_fdr.tsv", ["signal", "model", "statistic"]).assign(design="small_world", n=400, p=1000)
    table = table.merge(pd.concat([rates, fdr]).assign(**comparable), how="left")
    is_error = table["measure"].isin(["null", "fdr"])
    floor = np.where(is_error, ERROR_TOLERANCE, POWER_TOLERANCE)
    tolerance = np.where(table["measure"] == "null", floor, np.maximum(floor, 3 * table["se"]))
    return table.assign(missed=(table["value"] - table["paper"]).abs() > tolerance)


def planted_estimates(paths: Sequence[PathLike]) -> pd.DataFrame:
    grouped = _read(paths).groupby(PLANTED_CELL, sort=False, as_index=False)
    return grouped.agg(
        fdr=("fdr", "mean"),
        fdr_se=("fdr", "sem"),
        power=("power", "mean"),
        power_se=("power", "sem"),
        anything=("anything", "mean"),
        anything_se=("anything", "sem"),
        programs=("programs", "mean"),
        size=("size", "mean"),
        seconds=("seconds", "median"),
        outcomes=("fdr", "size"),
    )


def _against_paper(cells: pd.DataFrame) -> Picture:
    chart = Chart(Axis.over("Power in the paper", 0, 1), Axis.over("Power of the published method here", 0, 1))
    chart.guide()
    for at, (design, rows) in enumerate(cells.groupby("design")):
        chart.points(rows["paper"], rows["value"], FINDING_COLOURS[at], str(design), SHAPES[at % len(SHAPES)])
    return chart.picture("paper_power", "Each active probe of Tables 1 and S2")


def _error_rates(cells: pd.DataFrame) -> Picture:
    scenarios, cohorts = list(cells["scenario"].unique()), cells["cohort"].nunique()
    up = Axis.over("The list's FDR, with two standard errors", 0, FDR, cells["fdr"] + 2 * cells["fdr_se"])
    chart = Chart(Axis.named("", scenarios), up, width=max(60 * len(scenarios), 200))
    chart.guide(y=FDR)
    for at, (cohort, rows) in enumerate(cells.groupby("cohort", sort=False)):
        x = rows["scenario"].map(scenarios.index) + 0.6 * (at + 0.5) / cohorts - 0.3
        colour, reach = FINDING_COLOURS[at % len(FINDING_COLOURS)], 2 * rows["fdr_se"]
        chart.segments(x, rows["fdr"] - reach, x, rows["fdr"] + reach, colour)
        chart.points(x, rows["fdr"], colour, str(cohort), SHAPES[at % len(SHAPES)], 4.5, 1)
    return chart.picture(f"fdr_{cells['study'].iloc[0]}", "Planted outcomes")


def validation_pictures(simulations: pd.DataFrame | None, planted: pd.DataFrame | None) -> list[Picture]:
    pictures = []
    if simulations is not None:
        cells = simulations[simulations["paper"].notna() & simulations["measure"].str.startswith("X")]
        pictures += [_against_paper(cells)] if len(cells) else []
    if planted is not None:
        cells = planted[(planted["method"] == "calibrated") & (planted["level"] == LIST)]
        pictures += [_error_rates(rows) for _, rows in cells.groupby("study", sort=False)]
    return pictures


_ROWS = ["design", "distribution", "n", "p", "signal", "model"]
_SHOWN = {
    "tables": {"power": "Mean power", "null": "Type I error"},
    "dense": {"power": "Mean power", "null_neighbours": "Type I error among the null neighbours of active probes"},
    "slices": {"power": "Mean power of CvM, by the number of slices"},
    "fdr": {"fdr": "FDR", "power": "Power"},
}


def _figure(value: float, error: float, digits: int) -> str:
    return f"{value:.{digits}f} ({error:.{digits}f})".replace("0.", ".")


def _markdown(cells: pd.DataFrame, rows: list[str], columns: list[str]) -> str:
    """`cells` has the text in `cell`. Keys that never vary are left out."""
    rows, columns = ([key for key in keys if cells[key].nunique() > 1] or keys[-1:] for keys in (rows, columns))
    cells = cells.assign(column=cells[columns].astype(str).agg(" ".join, axis=1))
    wide = cells.pivot_table("cell", rows, "column", aggfunc="first", sort=False).fillna("").reset_index()
    lines = [list(wide.columns), ["---"] * wide.shape[1], *wide.to_numpy().tolist()]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def _simulation_section(study: str, table: pd.DataFrame) -> list[str]:
    signal = table["signal"].iloc[0].rstrip("0123456789")
    parts = [f"## {study}", f"{table['matrices'].min()} matrices a cell, with {table['outcomes'].min()} outcomes each."]
    for measure, title in _SHOWN[signal].items():
        cells = table[table["measure"] == measure]
        if signal != "fdr" and cells["paper"].isna().all():
            cells = cells[cells["statistic"].isin(["cvm" if signal == "slices" else "chi2", "omnibus"])]
        digits = 2 if measure == "power" and signal != "tables" else 3
        texts = [
            _figure(value, error, digits) + ("" if pd.isna(paper) else f" / {paper:.{digits}f}".replace("0.", "."))
            for value, error, paper in cells[["value", "se", "paper"]].to_numpy()
        ]
        by_paper = ", and the paper's after the slash" if cells["paper"].notna().any() else ""
        columns = ["slices"] if signal == "slices" else ["method", "statistic"]
        parts += [f"{title} (standard error){by_paper}:", _markdown(cells.assign(cell=texts), _ROWS, columns)]
    compared = table[table["paper"].notna() & ((table["measure"] != "power") | (signal == "fdr"))]
    if len(compared):
        parts.append(f"{(~compared['missed']).sum()} of the paper's {len(compared)} cells are met.")
    missed = [
        f"- Missed: {cell.design}, n = {cell.n}, p = {cell.p}, {cell.signal}, model {cell.model}, {cell.statistic}, "
        f"{cell.measure}: {_figure(cell.value, cell.se, 3)} against {cell.paper}"
        for cell in compared[compared["missed"]].itertuples()
    ]
    return [*parts, "\n".join(missed)] if missed else parts


def _planted_cell(cell: Any) -> str:
    """With noise, a program is a false alarm too."""
    is_noise = "noise" in cell.scenario
    rate, error = (cell.anything, cell.anything_se) if is_noise else (cell.fdr, cell.fdr_se)
    bold = "**" * bool(rate - 2 * error > FDR)
    text = f"{bold}{_figure(rate, error, 3)}{bold}"
    if not pd.isna(cell.power):
        text += f" / {_figure(cell.power, cell.power_se, 2)}"
    if cell.level == SIGNALS and not pd.isna(cell.size):
        text += f", size {cell.size:.1f}"
    return text + (f", {cell.programs:.1f} programs" if cell.programs and not is_noise else "")


def _planted_section(study: str, table: pd.DataFrame) -> list[str]:
    texts = list(map(_planted_cell, table.itertuples()))
    by_method = table["method"].nunique() > 1 or table["level"].nunique() > 1
    layout = (["cohort", "scenario"], ["level", "method"]) if by_method else (["scenario"], ["cohort"])
    sizes = table.drop_duplicates("cohort")
    seconds = table.groupby("method", sort=False)["seconds"].median()
    return [
        f"## {study}",
        (
            f"FDR (standard error) / power, at {table['outcomes'].min()} outcomes a cell. For noise, the share of "
            f"runs with anything at all. Bold is over two standard errors above {FDR}."
        ),
        _markdown(table.assign(cell=texts), *layout),
        "Matrices: " + "; ".join(f"{row.cohort} {row.n} x {row.p:,}" for row in sizes.itertuples()) + ". "
        "Median core-seconds an outcome: "
        + "; ".join(f"{method} {value:.2g}" for method, value in seconds.items())
        + ".",
    ]


def markdown_tables(simulations: pd.DataFrame | None, planted: pd.DataFrame | None) -> str:
    parts = ["# Validation results"]
    for table, section in ((simulations, _simulation_section), (planted, _planted_section)):
        for study, rows in [] if table is None else table.groupby("study", sort=False):
            parts += section(str(study), rows)
    return "\n\n".join(parts) + "\n"


def _grid_section(grid: pd.DataFrame) -> str:
    sums = grid.groupby(["modified", "kind", "design"], sort=False, as_index=False)[["alarms", "runs"]].sum()
    cells = sums.assign(cell=[f"{it.alarms} of {it.runs}" for it in sums.itertuples()]).sort_values("modified")
    return (
        "\n## The grid of designs\n\nRuns with any finding where no probe is planted, over the kinds of covariate: "
        f"{grid['alarms'].sum():,} of {grid['runs'].sum():,} in all.\n\n"
        f"{_markdown(cells, ['modified', 'kind'], ['design'])}\n"
    )


def summarise(simulated: Sequence[str], plantings: Sequence[str], grids: Sequence[str], tables: Path) -> None:
    """From the jobs' files, write the Markdown `tables`, and beside it each cell's estimates and the figures."""
    simulations = simulation_estimates(simulated) if simulated else None
    planted, grid = planted_estimates(plantings) if plantings else None, _read(grids) if grids else None
    for name, table in (("simulations", simulations), ("planted", planted), ("grid", grid)):
        if table is not None:
            write_table(tables.with_name(f"{name}.tsv"), table)
    for picture in validation_pictures(simulations, planted):
        write_text(tables.with_name(f"{picture.name}.svg"), picture.svg.decode())
    write_text(tables, markdown_tables(simulations, planted) + ("" if grid is None else _grid_section(grid)))
