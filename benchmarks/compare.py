"""Run the headline measures on this checkout and on a git ref, and show what got worse.

Both sides run the same cases with the same seeds, each in its own process. The ref's outcomes are
kept until the benchmarks' code changes. The exit status is 1 if a measure is worse beyond noise.
"""

from __future__ import annotations

import argparse
import hashlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from scipy.stats import binomtest

from benchmarks._harness import RESULTS, estimated_share, share_won, table, timed, to_json
from benchmarks._headlines import MEASURES

ROOT = Path(__file__).parent.parent
# Of a one-sided sign test. With nine measures, about one comparison in twenty raises a false alarm.
_SIGNIFICANCE = 0.01
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_WORKER = "import sys; from benchmarks.compare import measure_here; measure_here(*sys.argv[1:])"


def measure_here(name: str, data: str, path: str) -> None:
    """Write one measure's outcomes, for whichever edaopt this process imports."""
    warnings.simplefilter("ignore")
    outcomes, seconds = timed(lambda: list(MEASURES[name].outcomes(Path(data))))
    Path(path).write_text(to_json({"outcomes": outcomes, "seconds": seconds}), encoding="utf-8")


def measure_in(source: Path, name: str, data: Path | None, path: Path) -> Any:
    """One measure of the edaopt in the folder ``source``, unless ``path`` already holds it."""
    if not path.exists():
        variables = os.environ | _ONE_THREAD | {"PYTHONPATH": f"{source}{os.pathsep}{ROOT}"}
        command = [sys.executable, "-P", "-c", _WORKER, name, str(data), str(path)]
        subprocess.run(command, env=variables, check=True)
    return json.loads(path.read_text(encoding="utf-8"))


def git(*arguments: str) -> str:
    return subprocess.check_output(["git", *arguments], cwd=ROOT, text=True).strip()


def unpack(ref: str) -> tuple[Path, Path]:
    """The folder of the ref's package, and the folder of its outcomes under today's measures."""
    tree = git("rev-parse", f"{ref}:edaopt")
    source = RESULTS / "quick" / tree
    if not (source / "edaopt").exists():
        with tempfile.TemporaryDirectory() as folder:
            git("archive", "--prefix=edaopt/", f"--output={folder}/package.tar", tree)
            shutil.unpack_archive(f"{folder}/package.tar", source)
    cases = b"".join(path.read_bytes() for path in sorted(ROOT.glob("benchmarks/**/_*.py")))
    outcomes = source / hashlib.sha256(cases).hexdigest()[:12]
    outcomes.mkdir(exist_ok=True)
    return source, outcomes


def verdict(ours: list[Any], theirs: list[Any]) -> str:
    """A sign test, since the cases' losses have no common scale."""
    won = sum(a < b for a, b in zip(ours, theirs, strict=True))
    lost = sum(a > b for a, b in zip(ours, theirs, strict=True))
    if not won + lost:
        return "identical"
    if binomtest(min(won, lost), won + lost, alternative="less").pvalue >= _SIGNIFICANCE:
        return "within noise"
    return "better" if won > lost else "WORSE"


def row(name: str, checkout: Any, ref: Any) -> list[Any]:
    pairs = map(MEASURES[name].losses, checkout["outcomes"], ref["outcomes"])
    ours, theirs = map(list, zip(*pairs, strict=True))
    share = estimated_share(share_won(ours, theirs), len(ours))
    cpu = f"{checkout['seconds'] / ref['seconds']:.2f}"
    return [name, len(ours), share, cpu, verdict(ours, theirs)]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.compare", description=__doc__)
    parser.add_argument("ref", help="a commit, branch or tag")
    parser.add_argument("--only", nargs="+", choices=MEASURES, default=list(MEASURES))
    parser.add_argument("--data", type=Path, help="folder of outside data sets")
    parser.add_argument("--jobs", type=int, default=2, help="processes to run at once")
    args = parser.parse_args()
    names = [name for name in args.only if args.data or not MEASURES[name].needs_data]
    if skipped := [name for name in args.only if name not in names]:
        print(f"Skipping {', '.join(skipped)}: they need --data FOLDER.")
    with tempfile.TemporaryDirectory() as fresh, ThreadPoolExecutor(args.jobs) as pool:
        sides = (ROOT, Path(fresh)), unpack(args.ref)
        jobs = {
            name: [
                pool.submit(measure_in, source, name, args.data, folder / f"{name}.json")
                for source, folder in sides
            ]
            for name in names
        }
        rows = [row(name, *(job.result() for job in pair)) for name, pair in jobs.items()]
    print(table(["Measure", "Pairs", "Share won", "CPU ratio", "The checkout is"], rows))
    sys.exit(any(line[-1] == "WORSE" for line in rows))


if __name__ == "__main__":
    main()
