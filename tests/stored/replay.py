"""Load every stored pickle as a user's new process would, and write down what each answers."""

import json
import pickle
import sys
import traceback
import warnings
from pathlib import Path

import joblib


def attempt(function, *arguments):
    try:
        return function(*arguments)
    except Exception:
        return {"failure": traceback.format_exc()}


def load(path):
    return joblib.load(path) if path.suffix == ".joblib" else pickle.loads(path.read_bytes())


if __name__ == "__main__":
    warnings.filterwarnings("error", module="edaopt")
    here = Path(__file__).parent
    paths = sorted([*here.glob("*/*.pickle"), *here.glob("*/*.joblib")])
    things = {path: attempt(load, path) for path in paths}  # before anything has imported edaopt
    warnings.resetwarnings()

    from cases import answer

    answers = {
        f"{path.parent.name}/{path.stem}": thing
        if type(thing) is dict
        else attempt(answer, path.stem, thing)
        for path, thing in things.items()
    }
    Path(sys.argv[1]).write_text(json.dumps(answers), encoding="ascii")
