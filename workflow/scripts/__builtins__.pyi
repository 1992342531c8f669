# Snakemake puts this name into every script.
from typing import Any

snakemake: Any
