# Lets the workflow and its jobs import the package beside it, installed or not.
import os
import sys
from pathlib import Path

LIBRARY = Path(str(workflow.current_basedir)).resolve().parent / "lib"
if LIBRARY.is_dir():
    sys.path.insert(0, str(LIBRARY))
    os.environ.update(PYTHONPATH=os.pathsep.join(filter(None, [str(LIBRARY), os.getenv("PYTHONPATH")])))

from sdaflow.common.machine import require_unix
from sdaflow.runtime import snakemake_internals

require_unix()
