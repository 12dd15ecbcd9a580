"""Today's pickles name only public classes, hold a version, and lose nothing."""

import copy
import dataclasses
import enum
import importlib
import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_array_equal

import edaopt
from edaopt import problems
from edaopt._stored._state import Stored
from edaopt.estimators import HEPNetwork, PolytreeClassifier
from edaopt.samplers import EMNASampler
from tests.stored.cases import CASES, answer, customers, mixed_objective, proposals
from tests.stored.test_old_pickles import HERE, assert_alike

MODULES = [edaopt, *(getattr(edaopt, name) for name in dir(edaopt) if name not in edaopt.__all__)]
PUBLIC = [getattr(module, name) for module in MODULES for name in module.__all__]
CLASSES = [item for item in PUBLIC if isinstance(item, type)]


def our_names_in(thing):
    """The (module, name) pairs of edaopt in a pickle. Protocol 3 spells each of them out."""
    operations = pickletools.genops(pickle.dumps(thing, protocol=3))
    names = {tuple(text.split()) for code, text, _ in operations if code.name == "GLOBAL"}
    return {(module, name) for module, name in names if module.split(".")[0] == "edaopt"}


def assert_public(names):
    for module, name in names:
        assert "._" not in module, f"{module}.{name}: describe it in _to_plain, list it in _rebuilt"
        assert name in importlib.import_module(module).__all__


# A problem's bare functions are pickled only on their way to a worker.
@pytest.mark.parametrize("name", sorted(CASES.keys() - {"functions"}))
def test_a_pickle_names_only_public_classes_and_gives_the_same_answers(name):
    thing = CASES[name][0]()
    assert_public(our_names_in(thing))
    twin = pickle.loads(pickle.dumps(thing))
    assert_alike(answer(name, twin), answer(name, thing), 1e-12, name)


@pytest.mark.parametrize("name", ["NetworkBlendClassifier", "GBNSampler-records", "problems"])
def test_an_old_pickle_is_stored_again_in_the_new_form(name):
    assert_public(our_names_in(pickle.loads((HERE / "0.1.0" / f"{name}.pickle").read_bytes())))


def test_public_classes_and_functions_are_named_by_their_public_module():
    assert_public(our_names_in([item for item in PUBLIC if callable(item)]))


@pytest.mark.parametrize("cls", CLASSES, ids=lambda cls: cls.__name__)
def test_a_later_version_is_refused(cls):
    assert issubclass(cls, Stored)
    with pytest.raises(ValueError, match=f"{cls.__name__} was pickled in .* 99.*Upgrade edaopt"):
        cls.__new__(cls).__setstate__({"_edaopt": {"version": 99}})


class Colour(enum.StrEnum):
    RED, BLUE = "red", "blue"


class Tier(enum.Enum):
    GOLD, TIN = 1, 2


def test_what_a_json_file_cannot_hold_survives():
    cells = {"colour": list(Colour) * 9, Tier.GOLD: list(Tier) * 9}
    X = pd.DataFrame({name: pd.Series(cells[name], dtype=object) for name in cells})
    X.columns = [Tier.TIN, Tier.GOLD]
    model = HEPNetwork(smoothing=0, random_state=np.random.RandomState(0)).fit(X)
    twin = copy.deepcopy(model)
    assert_array_equal(twin.score_samples(X), model.score_samples(X))
    assert repr(twin.sample(9)) == repr(model.sample(9))


def test_changes_after_the_fit_survive():
    X, y = customers()
    with sklearn.config_context(enable_metadata_routing=True):
        model = PolytreeClassifier().fit(X, y).set_fit_request(sample_weight=True)
        model.set_params(n_bins=3).classes_, model._note = np.array(["nein", "ja"]), "March"
        twin = pickle.loads(pickle.dumps(model))
        assert twin.get_metadata_routing().fit.requests == {"sample_weight": True, "groups": None}
    assert (twin.n_bins, twin._note) == (3, "March")
    assert_array_equal(twin.predict(X), model.predict(X))


def test_an_option_newer_than_the_pickle_takes_its_default():
    model = PolytreeClassifier(n_bins=3)
    del model.smoothing
    assert copy.copy(model).get_params() == PolytreeClassifier(n_bins=3).get_params()


def test_a_users_subclass_keeps_its_own_state():

    class Labelled(EMNASampler):
        def __init__(self, label):
            super().__init__(seed=0, population_size=4)
            self._label = label

    sampler, ask = Labelled("mine"), proposals(mixed_objective, 6)
    twin = copy.deepcopy(sampler)
    assert (type(twin), twin._label, ask(twin)) == (Labelled, "mine", ask(sampler))


def test_a_users_problem_keeps_its_functions():
    mine = dataclasses.replace(problems.F4, name="mine", fun=sum)
    twin = pickle.loads(pickle.dumps(mine))
    assert (twin.name, twin.fun) == ("mine", sum)
    assert_array_equal(twin.constraints[0].fun([1, 2]), mine.constraints[0].fun([1, 2]))
