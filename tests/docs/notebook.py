"""Makes docs/tutorial.ipynb from docs/tutorial.md. Run this file to write the notebook again."""

import json
import re
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs/tutorial.md"
PRINTED = re.compile(r"```text\n.*?```\n", re.DOTALL)
ONLY_ON_THE_PAGE = re.compile(r"<!-- page -->.*?<!-- /page -->\s*", re.DOTALL)
CODE = re.compile(r"```python\n(.*?)```", re.DOTALL)


def cells():
    """Without outputs, so that a student can predict them. An exercise's answer is folded, code and all."""
    text = PRINTED.sub("", ONLY_ON_THE_PAGE.sub("", PAGE.read_text(encoding="utf-8")))
    folded = False
    for n, part in enumerate(CODE.split(text)):
        if n % 2:
            metadata = {"jupyter": {"source_hidden": True}, "tags": ["hide-cell"]} if folded else {}
            yield part, {"cell_type": "code", "execution_count": None, "metadata": metadata, "outputs": []}
            continue
        folded = "<details>" in part  # an element cannot span cells
        if prose := part.replace("</details>", "").strip():
            yield prose + "\n\n</details>" * folded, {"cell_type": "markdown", "metadata": {}}


def notebook():
    listed = [
        cell | {"id": f"cell-{n}", "source": source.strip().splitlines(keepends=True)}
        for n, (source, cell) in enumerate(cells(), 1)
    ]
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    content = {"cells": listed, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 5}
    return json.dumps(content, indent=1, ensure_ascii=False) + "\n"


if __name__ == "__main__":
    PAGE.with_suffix(".ipynb").write_text(notebook(), encoding="utf-8", newline="\n")
