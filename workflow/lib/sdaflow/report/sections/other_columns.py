"""The sheet's other columns in the report."""

import numpy as np

from sdaflow.cohort.checks.sheet import read_column
from sdaflow.report import drawing
from sdaflow.report.diagnostics import outcome_groups
from sdaflow.report.drawing import Picture
from sdaflow.report.sections import Page, Section
from sdaflow.report.view import View

MAX_ROWS, MAX_PICTURES, MAX_NAMED_LEVELS, MAX_IN_LEGEND = 12, 12, 24, 12
INCHES_A_LETTER = 0.075
# A column that draws no warning is still pointed out if it leaves less of the link than this.
LITTLE_LEFT = 0.5


def _methods(view: View) -> str:
    return (
        f"Each other column of the sample sheet ({len(view.other_columns):,} in all) was compared with the outcome, "
        "and with its held-out prediction from expression, by F-tests given any covariates."
    )


def _picture(view: View, name: str, number: int) -> Picture:
    column = read_column(view.adata.obs[name], view.settings["question"]["missing_values"])
    predictions = view.other_columns_predicted.T
    row = int(predictions.var(axis=1).argmax())
    predicted = predictions[row]
    of_class = f": {view.outcome['slices'][row]}" if len(predictions) > 1 else ""
    label = f"What expression predicts{of_class}"
    jitter = drawing.jitter(len(predicted), 0.25)
    if 0 < len(column.levels) <= MAX_NAMED_LEVELS:
        levels = [drawing.short(level, 18) for level in column.levels]
        left = 0.25 + INCHES_A_LETTER * max(map(len, levels))
        axes = drawing.rows_panel(levels, label, drawing.SIZE[0], left, max(1.6 / len(levels), 0.24))
        x, y, legend = predicted, column.values + jitter, drawing.legend_above
    else:
        axes = drawing.panel(f"{name} (days)" if column.dated else name, label)
        x, y, legend = column.values - (np.nanmin(column.values) if column.dated else 0), predicted, drawing.legend
    groups, colours = outcome_groups(view)
    for at, level in enumerate(groups.categories):
        inside = groups.codes == at
        drawing.points(
            axes, x[inside], y[inside], colours[at], drawing.short(level, 14), marker=drawing.MARKERS[at % 5]
        )
    if len(groups.categories) <= MAX_IN_LEGEND:
        legend(axes, 3)
    caption = (
        f"Colours show {view.outcome_name}. If they mix where {name} is the same, expression tells of {name} alone."
    )
    return drawing.finish(axes, f"other_column_{number}", f"The prediction by {name}", caption)


def _page(view: View) -> Page:
    table = view.other_columns
    warned = list(table["column"][table["warned"]])
    pictures = {name: _picture(view, name, number) for number, name in enumerate(warned[:MAX_PICTURES], 1)}
    shown = table.head(max(MAX_ROWS, len(warned)))
    content = {
        "rows": shown.astype(object).where(shown.notna(), None).to_dict("records"),
        "left_out": len(table) - len(shown),
        "warned": warned,
        "unjudged": list(shown["column"][~shown["warned"] & (shown["share_left"] < LITTLE_LEFT)]),
    }
    return Page("What else could explain it", pictures, content, urgent=bool(warned))


SECTION = Section(_methods, page=_page)
