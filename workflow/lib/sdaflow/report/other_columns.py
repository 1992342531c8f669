"""The page's section on the sheet's other columns: could one of them explain the result?"""

import numpy as np

from sdaflow.cohort.checks.sheet import read_column
from sdaflow.report.canvas import Picture
from sdaflow.report.charts import HEIGHT, Axis, Chart, jitter
from sdaflow.report.outcome_plots import draw_groups, outcome_groups
from sdaflow.report.view import Section, View

MAX_ROWS, MAX_PICTURES, MAX_NAMED_LEVELS = 12, 12, 24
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
    if 0 < (count := len(column.levels)) <= MAX_NAMED_LEVELS:
        x, y = predicted, column.values + jitter(len(predicted), 0.25)
        chart = Chart(
            Axis.over(label, x),
            Axis("", count - 0.5, -0.5, dict(enumerate(column.levels))),
            height=max(HEIGHT, 12 * count),
        )
    else:
        x, y = column.values - (np.nanmin(column.values) if column.dated else 0), predicted
        chart = Chart(Axis.over(f"{name} (days)" if column.dated else name, x), Axis.over(label, y))
    draw_groups(chart, x, y, outcome_groups(view))
    caption = (
        f"Colours show {view.outcome_name}. If they mix where {name} is the same, expression tells of {name} alone."
    )
    return chart.picture(f"other_column_{number}", f"The prediction by {name}", caption)


def section(view: View) -> Section | None:
    if not view.has("other_columns"):
        return None
    table = view.other_columns
    warned = list(table["column"][table["warned"]])
    pictures = [_picture(view, name, number) for number, name in enumerate(warned[:MAX_PICTURES], 1)]
    shown = table.head(max(MAX_ROWS, len(warned)))
    content = {
        "rows": shown.astype(object).where(shown.notna(), None).to_dict("records"),
        "left_out": len(table) - len(shown),
        "warned": warned,
        "unjudged": list(shown["column"][~shown["warned"] & (shown["share_left"] < LITTLE_LEFT)]),
    }
    return Section(
        "other_columns", "What else could explain it", content, pictures, _methods(view), urgent=bool(warned)
    )
