"""Redraw the manual's pictures by running its code: ``python docs/draw_pictures.py [PAGE ...]``.

A page that shows ``pictures/name.png`` saves ``name.png`` in one of its code blocks.
"""

import re
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import matplotlib

DOCS = Path(__file__).resolve().parent
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


def draw(page: Path) -> None:
    text, names = page.read_text(encoding="utf-8"), {}
    shown = re.findall(r"\]\(pictures/(\S+\.png)\)", text)
    pictures = [name for name in shown if f'savefig("{name}"' in text]
    if not pictures:
        return
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for block in BLOCK.findall(text):
            exec(block, names)
        for name in pictures:
            shutil.copyfile(name, DOCS / "pictures" / name)


if __name__ == "__main__":
    matplotlib.use("Agg")
    for page in sys.argv[1:] or sorted(DOCS.glob("*.md")):
        draw(Path(page))
