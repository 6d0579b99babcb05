"""PLINK's files as an X, against the same calls as an array."""

import pickle
import subprocess

import numpy as np
import pandas as pd
import pytest
from conftest import COMMAND
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_val_score

import proxsplit as ps

PEOPLE, VARIANTS = 1003, 200


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("cohort")
    words = f"generate genotypes --out . --rows {PEOPLE} --variants {VARIANTS}"
    subprocess.run([COMMAND, *words.split()], cwd=made, check=True, capture_output=True)
    return made


def calls(folder):
    packed = np.fromfile(folder / "cohort.bed", np.uint8)[3:].reshape(VARIANTS, -1)
    codes = (packed[..., None] >> [0, 2, 4, 6] & 3).reshape(VARIANTS, -1)[:, :PEOPLE]
    return np.array([2, np.nan, 1, 0])[codes].T


def traits(folder):
    return pd.read_csv(folder / "phenotypes.txt", sep=" ")


def test_some_people_are_fitted_and_others_predicted_as_from_the_array(folder, device, tmp_path):
    table, all_calls, train = traits(folder), calls(folder), np.arange(PEOPLE) % 3 > 0
    packed = ps.Genotypes(folder / "cohort.bed", covariates=table[["age", "sex"]])
    filled = np.where(np.isnan(all_calls), np.nanmean(all_calls[train], axis=0), all_calls)
    dense, y = np.column_stack([table[["age", "sex"]], filled]), table["height"].to_numpy()
    options = {"alphas": [0.5, 0.2], "cv": 2, "tol": 1e-9, "device": device}
    ours = ps.StructuredRegressorCV(**options).fit(packed[train], y[train])
    plain = ps.StructuredRegressorCV(unpenalised=[0, 1], **options).fit(dense[train], y[train])
    assert packed.shape == dense.shape and packed[[5, 2]].people == ["P6", "P3"]
    assert_allclose(ours.coef_, plain.coef_, atol=1e-3)
    ours.save(tmp_path / "model.json")
    for model in (ours, ps.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(ours))):
        for alpha in (None, 0.5):
            expected = plain.predict(dense[~train], alpha=alpha)
            assert_allclose(model.predict(packed[~train], alpha=alpha), expected, atol=1e-2)
    with pytest.raises(ValueError, match="was fitted to genotypes"):
        ours.predict(dense)
    with pytest.raises(ValueError, match="has the covariates"):
        ours.predict(folder / "cohort.bed")


def test_pathways_may_name_genes(folder):
    table = traits(folder)
    x = ps.Genotypes(folder / "cohort", genes=folder / "genes.txt", covariates=table[["sex"]])
    assert x.gene_groups()["GENE2"] == list(range(11, 21))
    found = ps.stability(
        x, table["height"], ps.LatentGroups(folder / "pathways.gmt"), max_selected=2
    )
    assert sorted(found.selected) == ["pathway1", "pathway3"]


def test_searches_split_and_send_the_people(folder):
    model, y = ps.StructuredClassifier(alpha=0.01), traits(folder)["disease"]
    x = ps.Genotypes(folder / "cohort.bed")
    scores = [cross_val_score(model, x, y, scoring="roc_auc", cv=2, n_jobs=n) for n in (1, 2)]
    assert_allclose(*scores, atol=1e-3)
    assert (scores[0] > 0.65).all()
    assert model.fit(folder / "cohort.bed", y).feature_names_in_[0] == "rs1"


def test_faults_name_their_cause(folder):
    y, ages = traits(folder)["height"], np.full((PEOPLE, 1), np.nan)
    with pytest.raises(ValueError, match="3 rows for 1003 people"):
        ps.Genotypes(folder / "cohort.bed", covariates=ages[:3])
    with pytest.raises(ValueError, match="row 1"):
        ps.StructuredRegressor().fit(ps.Genotypes(folder / "cohort.bed", covariates=ages), y)
    with pytest.raises(ValueError, match="memory is 1M"):
        ps.StructuredRegressor(memory=2**20).fit(folder / "cohort.bed", y)
