"""The book's own files, and the parameters of its notebooks."""

import ast
import json
from pathlib import Path
from typing import Any

# With this variable in its environment, a notebook attaches every table whole to its output.
WHOLE_TABLES = "ONESHOT_WHOLE_TABLES"


def root() -> Path:
    """The book's sources: inside an installed wheel, or beside the package in a checkout."""
    package = Path(__file__).parents[1]
    return package / "_sources" if (package / "_sources" / "_toc.yml").exists() else package.parent


def notebooks() -> dict[str, Path]:
    return {path.stem: path for path in sorted((root() / "notebooks").glob("*.ipynb"))}


def describe(path: Path) -> tuple[str, str]:
    """A notebook's title, and the source of its parameters cell."""
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    tagged = next(cell for cell in cells if "parameters" in cell["metadata"].get("tags", []))
    return "".join(cells[0]["source"]).splitlines()[0].lstrip("# "), "".join(tagged["source"])


def defaults(name: str) -> dict[str, Any]:
    """A notebook's parameters, with their defaults."""
    source = describe(notebooks()[name])[1]
    lines = [line for line in ast.parse(source).body if isinstance(line, ast.Assign)]
    return {ast.unparse(line.targets[0]): ast.literal_eval(line.value) for line in lines}


def seeds() -> dict[str, dict[str, Any]]:
    """For each notebook and each of its checks, how it came out in ``make seeds``."""
    return dict(json.loads((root() / "book" / "seeds.json").read_text(encoding="utf-8")))


def borderline(record: dict[str, Any]) -> str:
    """Such as "holds at 7 seeds, fails at 3"; or nothing, if every seed gave the same."""
    parts = [f"{outcome} at {count}" for outcome, count in record.get("outcomes", {}).items()]
    return f"{parts[0]} seeds, {', '.join(parts[1:])}" if len(parts) > 1 else ""
