"""results.h5ad, in every format that was released. No other package knows that file's keys."""

from anndata import AnnData

from sdaflow.errors import InputError
from sdaflow.io.files import PathLike
from sdaflow.io.h5ad import read_adata
from sdaflow.results.analysis import (
    CROSS_VALIDATION,
    FORMAT_VERSION,
    LEFT_OUT,
    Associations,
    Details,
    Predictor,
    Results,
    ResultsFile,
    annotation_of,
    best_first,
    empty_table,
    is_results,
)
from sdaflow.results.scan import SCAN, ScanFile, ScanResults

__all__ = [
    "CROSS_VALIDATION",
    "FORMAT_VERSION",
    "LEFT_OUT",
    "Associations",
    "Details",
    "Predictor",
    "Results",
    "ResultsFile",
    "ScanFile",
    "ScanResults",
    "annotation_of",
    "best_first",
    "empty_table",
    "is_results",
    "read_results",
]


def read_results(path: PathLike) -> Results:
    """Open the results.h5ad of an analysis or a scan, from this release or an earlier one.

    Parameters
    ----------
    path : str or Path
        The file, usually ``<output>/<analysis>/results.h5ad``.

    Returns
    -------
    Results
        The analysis, or a scan's `ScanResults`. Tables that an older file does not hold are empty.

    Raises
    ------
    InputError
        If the file cannot be read, is not sdaflow's, or comes from a newer release.

    Examples
    --------
    >>> results = sdaflow.read_results("results/memory/results.h5ad")
    >>> results.probes.query("selected")
    """
    try:
        adata = read_adata(path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error}.") from error
    version = adata.uns.get("format_version") if isinstance(adata, AnnData) else None
    if version is None:
        raise InputError(f"{path} is not a results.h5ad of sdaflow.")
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}, from a newer sdaflow. Upgrade to read it.")
    return ScanResults(adata) if SCAN in adata.uns else Results(adata)
