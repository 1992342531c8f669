"""The expression of an analysis's samples, which under `visit: mean` are means of each person's samples."""

import json

import numpy as np
from anndata import AnnData

AVERAGED = "averaged"  # in `uns`: for the sample that stands for a person, all of that person's samples


def analysed_samples(normalized: AnnData, sliced: AnnData) -> AnnData:
    """`normalized` with the rows of `sliced`. It is not copied where nothing changes."""
    if sliced.obs_names.equals(normalized.obs_names):
        return normalized
    chosen = normalized[sliced.obs_names]
    averaged = json.loads(sliced.uns.get(AVERAGED, "{}"))
    if not averaged:
        return chosen
    chosen = chosen.copy()
    for sample, members in averaged.items():
        rows = normalized.obs_names.get_indexer(members)
        chosen.X[chosen.obs_names.get_loc(sample)] = np.mean(normalized.X[rows], axis=0, dtype=float)
    return chosen
