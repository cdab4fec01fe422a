"""Hooks of MkDocs. The README is the home page, and its tables are the navigation."""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[1]


def _readme() -> str:
    return (ROOT / "README.md").read_text("utf-8")


def on_config(config):
    tables = re.findall(r"^\| ([\w ]+) \| \|\n((?:\|.*\n)+)", _readme(), re.M)
    config.nav = [{"Home": "index.md"}]
    for title, rows in tables:
        pages = re.findall(r"^\| \[(.*?)\]\(docs/(.*?)\)", rows, re.M)
        config.nav.append({title: [{name: path} for name, path in pages]})


def on_files(files, config):
    home = _readme().replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=home))
    for script in sorted(ROOT.glob("examples/*.py")):
        picture = f"![Its picture](../pictures/{script.stem}.png)"
        code = f"```python\n{script.read_text('utf-8')}```"
        page = f"# examples/{script.name}\n\n{picture}\n\n{code}\n"
        files.append(File.generated(config, f"examples/{script.stem}.md", content=page))


def on_page_markdown(markdown, **context):
    return re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](examples/\1.md)", markdown)
