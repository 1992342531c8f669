from typing import Any

from sdaflow.jobs import job
from sdaflow.report.rendering import render
from sdaflow.storage.files import read_json, write_text

snakemake: Any

with job(snakemake.log[0]):
    write_text(snakemake.output[0], render("index.html", analyses=list(map(read_json, snakemake.input))))
