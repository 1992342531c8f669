import doctest

import numpy as np
import pytest
from sklearn.utils.estimator_checks import check_estimator

from helpers import planted_adata
from sdaflow import InputError, SDASelector, selector


@pytest.mark.filterwarnings("ignore")
def test_it_passes_scikit_learns_checks():
    check_estimator(SDASelector(threads=1))


def test_the_docstrings_example():
    failed, attempted = doctest.testmod(selector)
    assert attempted and not failed


@pytest.mark.parametrize("event_type", [bool, int, float])
@pytest.mark.parametrize("event_first", [True, False])
def test_a_structured_y_in_either_order(event_type, event_first):
    adata = planted_adata(p=110)
    days, died = np.exp(adata.obs["y"].to_numpy()), (np.arange(adata.n_obs) % 4 > 0).astype(event_type)
    y = np.rec.fromarrays([died, days] if event_first else [days, died], names="a,b")
    expected = SDASelector(threads=1).fit(adata.X, np.c_[days, died])
    assert expected.support_.any()
    np.testing.assert_array_equal(SDASelector(threads=1).fit(adata.X, y).p_values_, expected.p_values_)


def test_a_structured_y_without_an_event_is_refused():
    adata = planted_adata()
    with pytest.raises(InputError, match="'a', 'b' is the event"):
        SDASelector().fit(adata.X, np.rec.fromarrays([adata.obs["y"], adata.obs["other"]], names="a,b"))
