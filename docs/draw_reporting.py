"""Redraw the pictures of reporting.md by running its code: ``python docs/draw_reporting.py``."""

import os
import re
import tempfile
from contextlib import chdir
from pathlib import Path

os.environ.setdefault("MPLBACKEND", "Agg")
PAGE = Path(__file__).resolve().with_name("reporting.md")


def main() -> None:
    text, names = PAGE.read_text(encoding="utf-8"), {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for block in re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
            exec(block, names)
        for picture in re.findall(r"\]\((pictures/\S+\.png)\)", text):
            (PAGE.parent / picture).write_bytes(Path(Path(picture).name).read_bytes())


if __name__ == "__main__":
    main()
