"""Where the rule that makes up the toy cohort puts its files."""

from pathlib import Path

TOY_FOLDER = Path("results/toy_cohort")
TOY_FILES = {
    "expression": "ADNI_Gene_Expression_Profile.csv",
    "mmse": "MMSE.csv",
    "merge": "ADNIMERGE.csv",
    "truth": "planted_probes.tsv",
    "second_expression": "second_expression.tsv",
    "second_samples": "second_samples.tsv",
}
