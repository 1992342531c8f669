"""Find the probes that inform an outcome given all the others."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sdaflow.api import analyse, replicate, scan, score, sda, sda_groups
    from sdaflow.errors import InputError
    from sdaflow.results import Results, ScanResults, read_results
    from sdaflow.selector import SDASelector

__version__ = "0.4.0"
_PACKAGE = Path(__file__).resolve().parent
# For `module` in another workflow. A wheel carries the workflow inside the package.
SNAKEFILE = str(
    (_PACKAGE / "bundled/workflow" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parents[1]) / "Snakefile"
)
__all__ = [
    "SNAKEFILE",
    "InputError",
    "Results",
    "SDASelector",
    "ScanResults",
    "analyse",
    "read_results",
    "replicate",
    "scan",
    "score",
    "sda",
    "sda_groups",
]

_HOMES = {
    "InputError": "errors",
    "Results": "results",
    "ScanResults": "results",
    "read_results": "results",
    "SDASelector": "selector",
}


def __getattr__(name: str) -> Any:
    """Imported on first use, so that the Snakefile and each job load only what they need."""
    if name not in __all__:
        raise AttributeError(f"module 'sdaflow' has no attribute '{name}'")
    return getattr(import_module(f"sdaflow.{_HOMES.get(name, 'api')}"), name)
