"""Where features meet: every cell finds its planted probe with the right effect, or is refused for a true reason."""

from functools import cache

import numpy as np
import pytest

from sdaflow.errors import InputError
from sdaflow.validation.grid import PLANTED, SLOPES, cells, run_cell

REFUSED = [cell for cell in cells() if cell.modified and cell.kind == "multiclass"]
ANALYSED = [cell for cell in cells() if cell not in REFUSED]


def name_of(cell):
    return "-".join(cell[:3]) + "-modified" * cell.modified


@cache
def tables_of(cell):
    results = run_cell(cell, planted=True, subgroups=["sex"], answers=[])
    return results.findings, results.effects, results.subgroups


def errors_from(truth, rows, cell):
    """How far each estimate lies from the truth, in the reach of its interval on that side."""
    scale = (lambda values: values) if cell.kind in ("continuous", "ordinal") else np.log
    (estimate, low, high), truth = scale(rows[["estimate", "low", "high"]].to_numpy(float).T), scale(truth)
    return (truth - estimate) / (np.where(truth > estimate, high, low) - estimate)


@pytest.mark.parametrize("cell", ANALYSED, ids=name_of)
def test_the_planted_probe_is_found_with_its_effect(cell):
    """Twice an interval's reach is four standard errors."""
    findings, effects, subgroups = tables_of(cell)
    first = findings.iloc[0]
    assert first["lead_probe"] == PLANTED and first["low"] > ("ratio" in first["unit"])
    assert first["class"] == {"binary": "ill", "multiclass": "ill", "competing": "ill"}.get(cell.kind, first["class"])
    own, groups = (table[table["finding_id"] == "F1"] for table in (effects, subgroups))
    assert len(own) >= 1 + (cell.design in ("pooled", "replicated")) and (errors_from(cell.effect, own, cell) < 2).all()
    if cell.design == "replicated":
        assert first["replicated_in"] == "b"
    if cell.modified:
        arms, slopes = groups[groups["column"] == "arm"], SLOPES[cell.kind] * np.array([-1, 1])
        assert list(arms["value"]) == ["control", "drug"]
        assert (errors_from(np.exp(slopes) if "ratio" in first["unit"] else slopes, arms, cell) < 2).all()
    else:
        assert list(groups["value"]) == ["f", "m"] and (errors_from(cell.effect, groups, cell) < 2).all()


def test_over_all_cells_intervals_cover_and_errors_are_as_rare_as_claimed():
    """Over some 170 cells, the standard error of each share is about .025."""
    covered, false, differing = [], [], []
    for cell in ANALYSED:
        findings, _, subgroups = tables_of(cell)
        covered.append(errors_from(cell.effect, findings[:1], cell)[0] <= 1)
        false.append(np.mean(findings["lead_probe"] != PLANTED))
        differing += [] if cell.modified else [subgroups["interaction_q_value"].min() <= 0.1]
    assert np.mean(covered) >= 0.9 and np.mean(false) <= 0.13 and np.mean(differing) <= 0.15


@pytest.mark.parametrize("cell", REFUSED, ids=name_of)
def test_three_classes_have_no_one_effect_to_modify(cell):
    with pytest.raises(InputError, match="`modified_by` needs an outcome of numbers, two classes or survival"):
        run_cell(cell, planted=True)
