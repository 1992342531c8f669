"""People who lack a whole panel of an assay."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import cohort_of, correlated
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.normalization import find_blocks, normalize
from sdaflow.config.cohort import Normalization
from sdaflow.io.h5ad import write_adata

N, P = 400, 240


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([0, 0.01, 0.04]), st.sampled_from([0.03, 0.1, 0.3]))
def test_the_blocks_are_found_among_scattered_gaps(seed, scattered, share):
    rng = np.random.default_rng(seed)
    lacks = np.array([rng.permutation(N) < share * N for _ in range(3)] + [np.zeros(N, bool)]).T
    planted = lacks[:, rng.permutation(P) % 4]
    found = np.zeros_like(planted)
    for block in find_blocks(planted | (rng.random((N, P)) < scattered)):
        found |= np.outer(*block)
    assert (found == planted).all()


@pytest.mark.parametrize("share", [0.05, 0.3, 0.6])
def test_values_below_a_limit_of_detection_are_no_block(share):
    rng = np.random.default_rng(1)
    values = rng.normal(0, 2, P) + correlated(P, N).T + rng.normal(0, 0.5, (N, 1))
    assert not find_blocks(values < np.quantile(values, share))
    assert not find_blocks(rng.random((N, P)) < share)


@pytest.mark.parametrize(
    ("lacking", "width", "choice", "shape"),
    [
        (40, 60, "auto", (360, P)),
        (70, 15, "auto", (N, P - 15)),
        (120, 60, "auto", (N, 180)),
        (120, 150, "auto", (280, P)),
        (120, 60, "samples", (280, P)),
        (40, 150, "probes", (N, 90)),
    ],
)
def test_a_block_is_never_filled_in(lacking, width, choice, shape):
    values = correlated(P, N)
    values[:width, :lacking] = np.nan
    cohort = normalize(cohort_of(values), Normalization(missing_blocks=choice))
    notes = {note.code: note for note in cohort.notes}
    assert cohort.X.shape == shape and "imputed" not in notes
    assert f"costs {lacking} samples" in notes["missing_blocks"].text
    assert f"costs {width} probes" in notes["missing_blocks"].text
    assert notes["missing_blocks"].warning == (choice == "auto")


def test_scattered_gaps_get_their_probes_median():
    values = correlated(P, N).astype(np.float32)
    values[np.random.default_rng(2).random(values.shape) < 0.03] = np.nan
    expected = np.where(np.isnan(values), np.nanmedian(values, axis=1, keepdims=True), values)
    np.testing.assert_array_equal(normalize(cohort_of(values), Normalization()).X, expected.T)


def test_the_dropped_samples_rows_are_stored(tmp_path):
    values = correlated(P, N)
    values[:60, :20] = np.nan
    cohort = cohort_of(values, age=np.arange(N) / 2, site=["a", "b"] * (N // 2))
    write_adata(tmp_path / "c.h5ad", normalize(cohort, Normalization()).to_adata())
    (rows,) = Cohort.read(tmp_path / "c.h5ad").dropped_samples.values()
    assert rows.to_dict() == cohort.obs[:20].to_dict()
