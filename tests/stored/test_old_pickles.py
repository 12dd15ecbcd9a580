"""What each release stored gives the answers that it gave.

Never regenerate these files: they stand for the ones that users have. The "oldest-libraries" folder
holds those with other libraries' objects, made again under the oldest versions that we allow.
"""

import json
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import optuna
import pytest

from edaopt import estimators
from edaopt.samplers import EDASampler
from tests.stored.cases import answer, informed_sampler, journal

HERE = Path(__file__).parent
RECORDED = {
    f"{path.parent.name}/{name}": recorded
    for path in sorted(HERE.glob("*/answers.json"))
    for name, recorded in json.loads(path.read_bytes()).items()
    if name != "versions"
}
HOLDS_OBJECTS_OF = {
    "study": "optuna",
    "study-informed": "optuna",
    "pipeline": "scikit-learn",
    "minimize_offline": "pandas",
    "recommend": "pandas",
    "recommend-network": "pandas",
}
# The default sampler promises its arguments, and its algorithm may improve.
MADE_AFRESH = {"EDASampler": lambda: EDASampler(seed=3), "EDASampler-informed": informed_sampler}
SAVED_NETWORKS = sorted(f"{path.parent.name}/{path.stem}" for path in HERE.glob("*/[A-Z]*.json"))
OURS = [key for key in RECORDED if key.split("/")[1] not in HOLDS_OBJECTS_OF.values()]


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    path = tmp_path_factory.mktemp("stored") / "answers.json"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(HERE.parents[1]), *sys.path])}
    subprocess.run([sys.executable, HERE / "replay.py", path], env=environment, check=True)
    return json.loads(path.read_bytes())


def assert_alike(given, expected, tolerance, where):
    """Everything that was answered is answered alike; a dict may have gained entries."""
    if isinstance(expected, dict):
        for key, item in expected.items():
            assert_alike(given[key], item, tolerance, f"{where}[{key!r}]")
    elif isinstance(expected, list):
        assert len(given) == len(expected), where
        for i, item in enumerate(expected):
            assert_alike(given[i], item, tolerance, f"{where}[{i}]")
    elif isinstance(expected, float):
        assert given == pytest.approx(expected, rel=tolerance, abs=1e-12, nan_ok=True), where
    else:
        assert given == expected, where


@pytest.mark.parametrize("key", OURS)
def test_an_old_pickle_gives_its_answers(key, answers):
    folder, name = key.split("/")
    library = HOLDS_OBJECTS_OF.get(name)
    if library and "failure" in answers[f"{folder}/{library}"]:
        pytest.skip(f"this {library} cannot read its own pickles of that version")
    assert "failure" not in answers[key], answers[key]["failure"]
    expected = answer(name, MADE_AFRESH[name]()) if name in MADE_AFRESH else RECORDED[key]
    # OfflineSampler fits its model again, and an optimizer's last digits depend on the machine.
    assert_alike(answers[key], expected, 1e-3 if "Offline" in name else 1e-8, name)


@pytest.mark.parametrize("key", SAVED_NETWORKS)
def test_a_saved_network_gives_its_answers(key):
    name = key.split("/")[1]
    model = getattr(estimators, name.split("-")[0]).load(HERE / f"{key}.json")
    assert_alike(answer(name, model), RECORDED[key], 1e-8, name)


def test_a_study_with_earlier_studies_a_prior_and_a_cost_goes_on(tmp_path):
    storage = journal(shutil.copy(HERE / "0.2.0" / "study.log", tmp_path))
    study = optuna.load_study(study_name="informed", storage=storage, sampler=informed_sampler())
    assert_alike(answer("study-informed", study), RECORDED["0.2.0/study-informed"], 1e-8, "study")


def test_a_name_that_leaves_its_module_is_still_found(monkeypatch):
    from edaopt.designs import _options
    from edaopt.qmc import _engine

    monkeypatch.delattr(_options, "Options")
    monkeypatch.delattr(_engine, "OptimizedStratified")
    engine = pickle.loads((HERE / "0.1.0" / "OptimizedStratified.pickle").read_bytes())
    assert answer("OptimizedStratified", engine) == RECORDED["0.1.0/OptimizedStratified"]


def test_only_old_names_are_answered_for():
    with pytest.raises(ImportError, match="Spaces"):
        from edaopt.space._space import Spaces  # noqa: F401
    with pytest.raises(ModuleNotFoundError):
        import edaopt.models._never_was  # noqa: F401
    from edaopt.models._kriging import Kernel

    with pytest.raises(TypeError, match="only reads old pickles"):
        Kernel()
