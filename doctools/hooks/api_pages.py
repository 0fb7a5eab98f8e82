"""Make a page for each public package, which mkdocstrings fills from the docstrings."""

from pathlib import Path

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

_PACKAGES = ("", ".analysis", ".models", ".acquisition", ".replication")
_PLANTS = ("heliostat.HeliostatPlant", "traffic.TrafficPlant", "pid.PidPlant", "truss.TrussPlant")
# These copy their base's docstring when they are imported, and the source is only read here.
_BASES = {
    "ax_priorbo.Method": "ax_priorbo.engine.methods.Method",
    "ax_priorbo.Replication": "ax_priorbo.engine.replication.Replication",
}
# Only Ax and the engine call the methods of these.
_WITHOUT_MEMBERS = (*_BASES, "ax_priorbo.ExecutorRunner")


def _directive(path: str) -> str:
    options = "\n    options: {members: false}" if path in _WITHOUT_MEMBERS else ""
    return f"::: {_BASES.get(path, path)}{options}"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the pages."""
    source = griffe.ModulesCollection()
    griffe.load("ax_priorbo", search_paths=[Path(__file__).parents[2]], modules_collection=source)
    names = {f"ax_priorbo{part}": source[f"ax_priorbo{part}"].exports for part in _PACKAGES}
    for package, own in (names | {"ax_priorbo.plants": _PLANTS}).items():
        parts = [f"# {package}", source[package].docstring.value]
        parts += [_directive(f"{package}.{name}") for name in own]
        page = f"api/{package.rpartition('.')[2]}.md"
        files.append(File.generated(config, page, content="\n\n".join(parts)))
    return files
