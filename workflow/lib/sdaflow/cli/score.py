"""`sdaflow score`: new samples' scores and risks, from a panel.json alone."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from sdaflow.cli.terminal import say
from sdaflow.cohort.locked_panel import NOTICE, LockedPanel
from sdaflow.config.cohort import Inputs
from sdaflow.errors import InputError
from sdaflow.io.h5ad import write_table
from sdaflow.pipeline.apply_panel import score_alone
from sdaflow.pipeline.import_cohort import import_cohort

SHOWN = 10


def _line(row: "pd.Series", panel: LockedPanel) -> str:
    parts = ["no score" if pd.isna(row["panel"]) else f"score {row['panel']:.2f}"]
    if pd.notna(row["above_cut_off"]):
        parts.append(f"{'above' if row['above_cut_off'] else 'below'} the cut-off of {panel.cut_off:.2f}")
    if pd.isna(row["risk"]):
        parts.append("no risk")
    elif "risk_low" in row:
        parts.append(f"predicted {row['risk']:.4g} (95% interval {row['risk_low']:.4g} to {row['risk_high']:.4g})")
    else:
        parts.append(f"risk {row['risk']:.3g}")
    if row.get("scored_as"):
        parts.append(f"as a sample of '{row['scored_as']}'")
    return f"  {row['sample_id']}: {', '.join(parts)}"


def show_scores(table: pd.DataFrame, panel: LockedPanel) -> None:
    at = f", at a prevalence of {panel.prevalence:g}" if panel.prevalence else ""
    say(f"A panel of {len(panel.weights)}: {', '.join(panel.labels)}. `risk` is {panel.predicts}{at}.", "bold")
    for _, row in table[:SHOWN].iterrows():
        say(_line(row, panel))
    if len(table) > SHOWN:
        say(f"  and {len(table) - SHOWN:,} more. {table['risk'].count():,} of all {len(table):,} have a risk.")
    warned = table[table["warning"] != ""].groupby("warning", sort=False)["sample_id"].agg(list)
    for text, ids in warned[:SHOWN].items():
        others = f" and {len(ids) - 1:,} more" if len(ids) > 1 else ""
        say(f"Warning: '{ids[0]}'{others}: {text}", "yellow", error=True)
    if len(warned) > SHOWN:
        say(f"Warning: the column `warning` has {len(warned) - SHOWN:,} more.", "yellow", error=True)


def run_score(
    panel_file: Path,
    expression: str,
    samples: list[str],
    annotation: str | None,
    output: Path | None,
    *,
    normalized: bool = False,
    like: str | None = None,
    rescale: bool = False,
) -> None:
    """The options are those of `score_alone`."""
    panel = LockedPanel.read(panel_file)
    if output and output.resolve() in [
        Path(it).resolve() for it in (panel_file, expression, *samples, annotation) if it
    ]:
        raise InputError(f"{output} is one of the inputs. Give `--output` another name.")
    files = {"expression": expression, "samples": samples} | ({"annotation": annotation} if annotation else {})
    inputs, reference = Inputs.of(files), panel.platforms[0].normalization
    new = import_cohort(inputs, reference)
    if samples and any(note.lost == "samples" for note in new.notes):  # a score needs no row in the sheet
        sheet, new = new.obs, import_cohort(replace(inputs, samples=[]), reference)
        new.obs = new.obs.assign(**sheet.reindex(new.obs_names))
    for note in new.notes:
        if note.warning or note.lost == "samples":
            say(f"Warning: {note.text}", "yellow", error=True)
    table = score_alone(panel, new, normalized=normalized, like=like, rescale=rescale)
    show_scores(table, panel)
    if output:
        write_table(output, table)
        say(f"Wrote {output}.")
    say(NOTICE, "dim")
