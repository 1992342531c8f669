"""Result tables as tab-separated text that a spreadsheet cannot mistake for formulas."""

import pandas as pd

from sdaflow.storage.files import PathLike, write_text

FORMULA = r"^(?=[=@]|[+-](?![-\d.]*$))"


def _as_text(values: "pd.Series") -> "pd.Series":
    text = values.astype(object).where(values.notna(), "").astype(str)
    if any(mark in "".join(text) for mark in "\t\r\n"):
        text = text.str.replace(r"[\t\r\n]+", " ", regex=True)
    return text.str.replace(FORMULA, "'", regex=True) if any(cell[:1] in "=@+-" for cell in text if cell) else text


def write_table(path: PathLike, table: pd.DataFrame) -> None:
    """Text that starts like a formula gets an apostrophe in front."""
    safe = table.apply(lambda column: column if column.dtype.kind in "biuf" else _as_text(column))
    safe.columns = pd.Index(_as_text(table.columns.to_series()))
    write_text(path, safe.to_csv(sep="\t", index=False, lineterminator="\n"))
