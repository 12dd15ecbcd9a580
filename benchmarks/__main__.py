"""Run benchmarks, and write docs/benchmarks.md from their stored results."""

from __future__ import annotations

import argparse
import json
import os
import platform
from importlib import import_module
from pathlib import Path

from benchmarks._harness import RESULTS, Settings, to_json

ROOT = Path(__file__).parent
DOCS = ROOT.parent / "docs"
SECTIONS = {
    "samplers": "Optuna samplers",
    "optimizers": "`minimize` and the papers' algorithms",
    "networks": "Bayesian networks",
    "designs": "Designs of experiments",
    "records": "Optimizing from records",
}
INTRODUCTION = """\
# Benchmarks

`make bench` writes this page from the files in `benchmarks/results/`. Each section gives the
command that measures it again, after `pip install -e ".[bench]"`. Add `--quick` for a short run
that leaves the stored results alone. Peers' results are cached; `--fresh-peers` recomputes them.
Times are CPU times with one BLAS thread unless a section says otherwise, and intervals are 95%.
The machines were busy with other work, which inflates absolute times; trust the ratios more.
"""


def benchmark_names() -> list[str]:
    return [
        f"{section}.{path.stem}"
        for section in SECTIONS
        for path in sorted((ROOT / section).glob("[!_]*.py"))
    ]


def describe_machine() -> str:
    cpu_info = Path("/proc/cpuinfo")
    lines = cpu_info.read_text().splitlines() if cpu_info.exists() else []
    models = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    processor = models[0] if models else platform.processor()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"


def measure(settings: Settings) -> None:
    module = import_module(f"benchmarks.{settings.name}")
    if getattr(module, "NEEDS_DATA", False) and settings.data is None:
        print(f"Skipping {settings.name}: it needs --data FOLDER.")
        return
    stored = to_json({"machine": describe_machine(), "results": module.run(settings)})
    folder = RESULTS / "quick" if settings.quick else RESULTS
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{settings.name}.json").write_text(stored + "\n", encoding="utf-8")
    print(f"## {module.TITLE}\n\n{module.report(json.loads(stored)['results'])}\n")


def render_page() -> str:
    parts = []
    for section, heading in SECTIONS.items():
        paths = sorted(RESULTS.glob(f"{section}.*.json"))
        parts += [f"## {heading}"] * bool(paths)
        for path in paths:
            module = import_module(f"benchmarks.{path.stem}")
            stored = json.loads(path.read_text(encoding="utf-8"))
            data = " --data FOLDER" if getattr(module, "NEEDS_DATA", False) else ""
            command = f"`python -m benchmarks {path.stem}{data}` on {stored['machine']}"
            parts += [f"### {module.TITLE}", command, module.report(stored["results"]).strip()]
            if hasattr(module, "chart"):
                picture = f"{path.stem.split('.')[1]}.png"
                module.chart(stored["results"]).savefig(DOCS / picture, dpi=130)
                parts.append(f"![{module.TITLE}]({picture})")
    if missing := [name for name in benchmark_names() if not (RESULTS / f"{name}.json").exists()]:
        parts.insert(0, f"No stored results for: {', '.join(f'`{name}`' for name in missing)}.")
    return "\n\n".join([INTRODUCTION.strip(), *parts]) + "\n"


def main() -> None:
    names = benchmark_names()
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"'all', or any of: {', '.join(names)}")
    parser.add_argument("--quick", action="store_true", help="a short run that is not published")
    parser.add_argument("--data", type=Path, help="folder of outside data sets")
    parser.add_argument("--fresh-peers", action="store_true", help="ignore cached peer results")
    parser.add_argument("--page", action="store_true", help="write docs/benchmarks.md")
    args = parser.parse_args()
    if unknown := set(args.names) - {"all", *names}:
        parser.error(f"unknown benchmark {min(unknown)!r}; choose from {', '.join(names)}")
    if not args.names and not args.page:
        parser.error("name a benchmark, or pass --page")
    for name in names if "all" in args.names else args.names:
        measure(Settings(name, args.quick, args.data, args.fresh_peers))
    if args.page:
        (DOCS / "benchmarks.md").write_text(render_page(), encoding="utf-8")


if __name__ == "__main__":
    main()
