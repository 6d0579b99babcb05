"""Offsets in scores, events in words, labels of groups, and life inside scikit-learn's searches."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.metrics import mean_poisson_deviance
from sklearn.model_selection import cross_val_score

import proxsplit as ps
from proxsplit import _native

RANDOM = np.random.default_rng(0)
X, OFFSET = RANDOM.normal(size=(60, 4)), RANDOM.uniform(0, 4, 60)
COUNTS = RANDOM.poisson(np.exp(OFFSET + X[:, 0] / 2))


@pytest.mark.parametrize("loss", ["squared", "poisson"])
def test_a_model_without_features_explains_nothing_beside_its_offset(loss):
    model = ps.StructuredRegressor(loss=loss, alpha=1e3).fit(X, COUNTS, offset=OFFSET)
    assert abs(model.score(X, COUNTS, offset=OFFSET)) < 1e-6


def test_the_null_model_of_counts_has_the_offset():
    model = ps.StructuredRegressor(loss="poisson").fit(X, COUNTS, offset=OFFSET)
    null = np.exp(OFFSET) * COUNTS.sum() / np.exp(OFFSET).sum()
    own, whole = (mean_poisson_deviance(COUNTS, mean) for mean in (model.predict(X, OFFSET), null))
    assert_allclose(model.score(X, COUNTS, offset=OFFSET), 1 - own / whole)
    with pytest.warns(UndefinedMetricWarning, match="constant"):
        assert np.isnan(model.score(X, np.zeros(60), offset=0))


def test_an_offset_reaches_score_by_routing():
    model, given = ps.StructuredRegressor(loss="poisson"), {"params": {"offset": OFFSET}}
    with pytest.raises(ValueError, match="metadata routing"):
        cross_val_score(model, X, COUNTS, error_score="raise", **given)
    with sklearn.config_context(enable_metadata_routing=True):
        model.set_fit_request(offset=True).set_score_request(offset=True)
        assert (cross_val_score(model, X, COUNTS, **given) > 0.3).all()


def test_events_may_be_words():
    time, event = np.exp(-X[:, 0] + X[:, 3] ** 2), COUNTS % 3 > 0

    def fit(**columns):
        return ps.StructuredCox().fit(X, pd.DataFrame({"time": time, **columns})).coef_

    assert_allclose(fit(event=np.where(event, "1:DECEASED", "0:LIVING")), fit(event=event))
    with pytest.raises(ValueError, match="stable"):
        fit(event=np.where(event, "worse", "stable"))
    with pytest.warns(UserWarning, match="censored"):
        fit(censored=event)


@pytest.mark.parametrize("columns", [list("abcd"), [3, 2, 1, 0]])
def test_groups_may_be_one_label_for_each_column(columns):
    def fit(x, groups):
        return ps.StructuredRegressor(ps.Groups(groups), alpha=1).fit(x, COUNTS)

    expected, frame = fit(X, {7: [0, 2], 9: [1, 3]}), pd.DataFrame(X, columns=columns)
    by_name = pd.Series([9, 7, 9, 7], index=columns[::-1])
    for x, labels in [(X, [7, 9, 7, 9]), (frame, np.array([7, 9, 7, 9]))] + [(frame, by_name)] * (
        columns[0] == "a"
    ):
        model = fit(x, labels)
        assert_allclose(model.coef_, expected.coef_, atol=1e-9)
        assert model.active_groups_.keys() == expected.active_groups_.keys()
    with pytest.raises(ValueError, match="3 labels"):
        fit(X, [1, 1, 2])


def test_a_worker_keeps_to_its_threads_and_numpy_copies_a_strided_x(monkeypatch):
    seen, solve = [], _native.solve

    def watched(x, data, job, *rest):
        seen.append((job["solver"]["threads"], x.flags.forc))
        return solve(x, data, job, *rest)

    monkeypatch.setattr(_native, "solve", watched)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    for threads in (None, 2):
        ps.StructuredRegressor(threads=threads).fit(X[::2, ::2], COUNTS[::2])
    assert seen == [(1, True), (2, True)]
