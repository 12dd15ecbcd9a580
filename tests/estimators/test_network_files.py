import datetime
import json
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from edaopt import estimators
from edaopt.estimators import HEPClassifier, PolytreeClassifier, PolytreeNetwork
from tests.estimators.customers import blank, customers

SAVED = Path(__file__).parent / "saved"
DISCRETE = ["HEPNetwork", "PolytreeNetwork", "HEPClassifier", "NetworkBlendClassifier"]


def outputs(model, X):
    return model.predict_proba(X)[:, 1] if hasattr(model, "classes_") else model.score_samples(X)


@pytest.mark.parametrize("name", [*DISCRETE, "GaussianNetwork", "GaussianPolytree"])
def test_a_loaded_model_is_the_saved_one(name, tmp_path):
    X, y = customers(500)
    X = X if name in DISCRETE else X[["spend", "member", "children"]]
    model = getattr(estimators, name)(random_state=0)
    if "required_arcs" in model.get_params():
        model.set_params(required_arcs=[("member", "spend")])
    model.fit(X, y).save(tmp_path / "model.json")
    loaded = type(model).load(tmp_path / "model.json")
    assert_array_equal(outputs(loaded, blank(X, 0.2)), outputs(model, blank(X, 0.2)))
    assert loaded.get_params() == model.get_params()
    for attribute in (key for key in vars(model) if key.endswith("_")):
        np.testing.assert_equal(getattr(loaded, attribute), getattr(model, attribute))


@pytest.mark.parametrize("name", ["HEPClassifier", "HEPNetwork", "GaussianNetwork"])
def test_files_of_version_1_still_give_their_answers(name):
    """Never regenerate these files: they stand for the ones that users have."""
    model = getattr(estimators, name).load(SAVED / f"{name}.v1.json")
    answers = json.loads((SAVED / "answers.v1.json").read_bytes())
    rows = pd.DataFrame(answers["rows"])[model.feature_names_in_]
    assert_allclose(outputs(model, rows), answers[name])


@pytest.mark.parametrize("labels", [[False, True], [3, 7], [0.0, 1.0], ["0", "1"], ["ja", "否"]])
def test_classes_keep_their_type(labels, tmp_path):
    X, y = customers(400)
    model = PolytreeClassifier().fit(X, np.array(labels)[(y == "yes") * 1])
    model.save(tmp_path / "model.json")
    loaded = PolytreeClassifier.load(tmp_path / "model.json")
    assert_array_equal(loaded.classes_, model.classes_, strict=True)


def test_levels_and_names_keep_their_types(tmp_path):
    day = datetime.date(2024, 2, 29)
    levels = [
        *(2**70, 2.5, True, "2", b"x", (1, "a"), Decimal("1.10"), day, datetime.time(8, 30)),
        *(pd.Timestamp(day, tz="Asia/Tokyo"), pd.Timedelta(5, "ns"), pd.Period("2024Q1")),
        pd.Interval(-np.inf, 2.0),
    ]
    X = pd.DataFrame({7: pd.Series(levels, dtype=object)})
    model = PolytreeNetwork(column_kinds={7: "categorical"}).fit(X)
    model.save(tmp_path / "model.json")
    loaded = PolytreeNetwork.load(tmp_path / "model.json")
    assert repr(loaded.states_) == repr(model.states_)
    assert len(loaded.states_[7]) == len(levels)


def test_a_failed_save_leaves_the_old_file(tmp_path):
    (tmp_path / "model.json").write_text("old")
    with pytest.raises(TypeError, match="cannot be saved"):
        PolytreeNetwork().fit([[len], [max]]).save(tmp_path / "model.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_resaved_by_an_editor_loads(encoding, tmp_path):
    content = json.loads((SAVED / "HEPClassifier.v1.json").read_bytes())
    text = json.dumps(content, ensure_ascii=False, indent=2, sort_keys=True).replace("\n", "\r\n")
    (tmp_path / "model.json").write_bytes(text.encode(encoding))
    assert "Zürich" in HEPClassifier.load(tmp_path / "model.json").states_["region"]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda c: c.update(version=99), "version 99.*Upgrade"),
        (lambda c: c.update(format="other"), "not a saved model"),
        (lambda c: c.update(estimator="HEPNetwork"), "use HEPNetwork.load"),
        (lambda c: c["feature_names"].reverse(), "not the names of its columns"),
        (lambda c: c["networks"][0]["columns"][0].update(kind=""), "kind must be one of"),
        (lambda c: c.pop("weights"), "damaged: it lacks 'weights'"),
        (lambda c: c["networks"][0]["tables"][0].pop(), "damaged"),
        (
            lambda c: c["networks"][0]["tables"][0].insert(
                0, c["networks"][0]["tables"][0].pop() + 1
            ),
            "does not hold probabilities",
        ),
        (lambda c: c["networks"][0]["parents"][-1].append(2), "cycle"),
        (lambda c: c["networks"][0]["parents"][0].append(99), "parents do not match"),
    ],
)
def test_a_damaged_file_is_refused(damage, message, tmp_path):
    content = json.loads((SAVED / "HEPClassifier.v1.json").read_bytes())
    damage(content)
    (tmp_path / "model.json").write_text(json.dumps(content))
    with pytest.raises(ValueError, match=message):
        HEPClassifier.load(tmp_path / "model.json")


@pytest.mark.parametrize("form", ["BIF", "XMLBIF"])
def test_plain_names_survive_pgmpys_files(form):
    from pgmpy import readwrite

    X = customers()[0].rename(columns={"member": "is a member?", "children": "default"})
    X["spend"] = pd.cut(X["spend"] - 30, [-np.inf, -1, 1, np.inf])
    model = PolytreeNetwork().fit(X).to_pgmpy(plain_names=True)
    text = str(getattr(readwrite, f"{form}Writer")(model))
    read = getattr(readwrite, f"{form}Reader")(string=text).get_model()
    assert len(model.edges) >= 2
    assert all(read.get_cpds(node) == model.get_cpds(node) for node in model)
