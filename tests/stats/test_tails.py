from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from helpers import adata_of, scores_of
from sdaflow import sda
from sdaflow.config.analysis import Estimator, Procedure
from sdaflow.outcomes.classes import Classes
from sdaflow.outcomes.survival import Survival
from sdaflow.pipeline.discovery import Prepared, discover, fit_family
from sdaflow.stats.calibrated import rests_on_few, tail_p_value
from sdaflow.stats.design import make_design
from sdaflow.stats.planting import unit_variance

pytestmark = pytest.mark.filterwarnings("ignore:Only . samples have")


def classes(*sizes):
    labels = np.repeat(np.arange(len(sizes)), sizes)
    return Classes(labels, count=len(sizes)).scores(labels)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_saddlepoint_tail_is_that_of_resampling(sign):
    rng = np.random.default_rng(0)
    values, weights = sign * unit_variance(rng.gamma(4, size=100)), unit_variance(np.arange(100) < 4) / 10
    sums = rng.choice(values, (100_000, 100)) @ weights
    assert tail_p_value(values, weights[None], np.quantile(np.abs(sums), 0.997)) == pytest.approx(0.003, rel=0.2)


def test_only_a_rare_class_or_few_events_count_as_few():
    def survival(events):
        return Survival(np.arange(1.0, 201), (np.arange(200) < events).astype(int)).scores(np.zeros(200))

    few = classes(197, 3), classes(5, 100, 100), survival(12), scores_of(np.maximum(np.arange(200.0), 190))
    many = classes(1000, 30), classes(20, 20), survival(100), survival(197), scores_of(np.arange(200.0))
    assert all(map(rests_on_few, few)) and not any(map(rests_on_few, many))


def test_small_p_values_keep_their_level_with_a_class_of_three():
    rng, small = np.random.default_rng(0), 0
    for _ in range(14):
        design = make_design(rng.standard_t(2, (2000, 300)), transform="tempered")
        outcomes = classes(3, 297), classes(3, 149, 148)
        prepared = Prepared.of_design(design, np.arange(2000, dtype=np.uint32), outcomes[0])
        probes = fit_family(prepared, prepared.probes(), Estimator())
        for scores in outcomes:
            found = discover(replace(prepared, scores=scores), probes, None, Procedure())
            small += (found.probe_verdict.p_value < 0.0005).sum()
    assert 12 <= small <= 44  # 28 within three standard deviations


def test_a_probe_that_marks_a_rare_class_is_still_found_on_any_number_of_threads():
    values = np.random.default_rng(0).standard_normal((1500, 150))
    values[1200, :6] += 5
    one, two = (sda(adata_of(values, y=np.arange(150) < 6), "y", threads=threads) for threads in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert one["selected"]["p1200"]
