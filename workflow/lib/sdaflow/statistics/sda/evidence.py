"""What the tests take, and what they and the aggregation give, for either method."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdaflow.common.arrays import Array

# Named arrays with one row a unit. Shards hold these, and they join end to end.
Evidence = dict[str, Array]


class Verdict(NamedTuple):
    """One value a unit. `score` is positive where the unit beat its knockoffs, negative where it lost."""

    statistic: Array
    p_value: Array
    q_value: Array
    score: Array
    inflation: dict[str, float]  # genomic control's ratio for each test, before it is held at 1 or more


def join_evidence(parts: Sequence[Evidence]) -> Evidence:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def take_evidence(evidence: Evidence, rows: Array) -> Evidence:
    return {name: values[rows] for name, values in evidence.items()}
