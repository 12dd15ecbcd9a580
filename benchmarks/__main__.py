"""Run benchmarks, and write the benchmark pages from their stored results."""

from __future__ import annotations

import argparse
import json
import os
import platform
from importlib import import_module
from pathlib import Path
from typing import Any

import edaopt
from benchmarks._harness import RESULTS, Settings, to_json

ROOT = Path(__file__).parent
DOCS = ROOT.parent / "docs"
SECTIONS = {
    "samplers": "Optuna samplers",
    "optimizers": "`minimize` and the papers' algorithms",
    "networks": "Bayesian networks",
    "designs": "Experiments, designs and records",
}
# The folders that each page holds, where that is more than its own.
FOLDERS = {section: (section,) for section in SECTIONS} | {"designs": ("designs", "records")}
# These lead their pages, and the rest follow by name.
FIRST = (
    "samplers.search_cv",
    "samplers.tuning",
    "samplers.training_time",
    "samplers.pruning",
    "samplers.head_start",
    "samplers.review",
    "samplers.noise",
    "samplers.twists",
    "samplers.published",
    "samplers.synthetic",
    "networks.response",
    "networks.uplift",
    "designs.specifications",
    "designs.rounds",
)
METHOD = """\
## Method

Each section gives the command that measures it again, after `pip install -e ".[bench]"`, and
`make bench` writes these pages from the files in `benchmarks/results/`. Add `--quick` for a short
run that leaves the stored results alone. Peers have their default settings unless a section says
otherwise. Their results are cached, and `--fresh-peers` recomputes them. Times are CPU times with
one BLAS thread. Each result file names its release and its machine, and a peer's cached time may
come from another. The column ± gives the widest 95% margin in its row. Every second real tuning
task was used in development, and the figures come from the others, apart from the eight with
published results. Elsewhere, a section says which of its tasks were used in development; figures on
those flatter edaopt.
"""


def benchmark_names() -> list[str]:
    return [
        f"{folder}.{path.stem}"
        for folders in FOLDERS.values()
        for folder in folders
        for path in sorted((ROOT / folder).glob("[!_]*.py"))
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
    origin = {"release": edaopt.__version__, "machine": describe_machine()}
    stored = to_json(origin | {"results": module.run(settings)})
    folder = RESULTS / "quick" if settings.quick else RESULTS
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{settings.name}.json").write_text(stored + "\n", encoding="utf-8")
    print(f"## {module.TITLE}\n\n{module.report(json.loads(stored)['results'])}\n")


def stored_result(name: str) -> Any:
    return json.loads((RESULTS / f"{name}.json").read_text(encoding="utf-8"))


def render_section(section: str) -> str:
    parts = [f"# {SECTIONS[section]}", "The [overview](../benchmarks.md) gives the general method."]
    names = [name for name in benchmark_names() if name.startswith(FOLDERS[section])]
    for name in sorted(names, key=lambda name: [*FIRST, name].index(name)):
        module = import_module(f"benchmarks.{name}")
        data = " --data FOLDER" if getattr(module, "NEEDS_DATA", False) else ""
        command = f"`python -m benchmarks {name}{data}`"
        parts.append(f"## {module.TITLE}")
        if not (RESULTS / f"{name}.json").exists():
            parts.append(f"{command} has no stored result.")
            continue
        stored = stored_result(name)
        if stored["release"] != edaopt.__version__:
            command += f", with edaopt {stored['release']}"
        parts += [command, module.report(stored["results"]).strip()]
        if hasattr(module, "chart"):
            picture = f"{name.split('.')[1]}.png"
            module.chart(stored["results"]).savefig(DOCS / "benchmarks" / picture, dpi=130)
            parts.append(f"![{module.TITLE}]({picture})")
    return "\n\n".join(parts) + "\n"


def write_pages() -> None:
    from benchmarks._summary import summarize  # Loads every host, which a single run need not.

    (DOCS / "benchmarks").mkdir(exist_ok=True)
    for section in SECTIONS:
        page = DOCS / "benchmarks" / f"{section}.md"
        page.write_text(render_section(section), encoding="utf-8")
    summary = summarize(lambda name: stored_result(name)["results"])
    links = "\n".join(f"- [{title}](benchmarks/{name}.md)" for name, title in SECTIONS.items())
    overview = (
        f"# Benchmarks\n\n{summary}\n\nEvery figure is on these pages:\n\n{links}\n\n{METHOD}"
    )
    (DOCS / "benchmarks.md").write_text(overview, encoding="utf-8")


def main() -> None:
    names = benchmark_names()
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"'all', or any of: {', '.join(names)}")
    parser.add_argument("--quick", action="store_true", help="a short run that is not published")
    parser.add_argument("--data", type=Path, help="folder of outside data sets")
    parser.add_argument("--fresh-peers", action="store_true", help="ignore cached peer results")
    parser.add_argument("--page", action="store_true", help="write the pages under docs/")
    args = parser.parse_args()
    if unknown := set(args.names) - {"all", *names}:
        parser.error(f"unknown benchmark {min(unknown)!r}; choose from {', '.join(names)}")
    if not args.names and not args.page:
        parser.error("name a benchmark, or pass --page")
    for name in names if "all" in args.names else args.names:
        measure(Settings(name, args.quick, args.data, args.fresh_peers))
    if args.page:
        write_pages()


if __name__ == "__main__":
    main()
