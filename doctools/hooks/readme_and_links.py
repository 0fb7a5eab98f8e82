"""Make the README the home page, and turn links between the repository's files into the site's."""

import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

_ROOT = Path(__file__).parents[2]
_CODE_OR_LINK = re.compile(r"(?ms)^```.*?^```$|\[([^\[\]]*)\]\((?!\w+:|#)([^)#\s]+)([^)]*)\)")


def _on_site(path: str) -> str | None:
    """Return where the site has a file of the repository, if it does."""
    if path == "README.md":
        return "index.md"
    if path.endswith(".ipynb"):
        return path.removesuffix(".ipynb") + ".md"
    return path.removeprefix("docs/") if path.startswith("docs/") else None


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the README."""
    readme = (_ROOT / "README.md").read_text("utf-8")
    files.append(File.generated(config, "index.md", content=readme))
    return files


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    """Rewrite the page's links. One to a file that the site lacks, such as code, becomes text."""
    folder = posixpath.dirname(page.file.src_uri)
    written_in = folder if page.file.generated_by else posixpath.join("docs", folder)

    def rewritten(match: re.Match[str]) -> str:
        label, target, anchor = match.groups()
        if target is None:
            return match[0]
        path = posixpath.normpath(posixpath.join(written_in, target))
        if place := _on_site(path):
            return f"[{label}]({posixpath.relpath(place, folder or '.')}{anchor})"
        return label if (_ROOT / path).exists() else match[0]

    return _CODE_OR_LINK.sub(rewritten, markdown)
