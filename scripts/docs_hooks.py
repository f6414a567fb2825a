"""MkDocs hooks: the pages that live outside docs/, and the API reference."""

import ast
import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import napari_decolor

ROOT = Path(__file__).parents[1]
OUTSIDE = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "sample_data/README.md": "samples.md",
}
RELATIVE_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#]+")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = {page: relinked(source) for source, page in OUTSIDE.items()}
    for page, text in {**pages, "api.md": api_reference()}.items():
        files.append(File.generated(config, page, content=text))
    return files


def relinked(source: str) -> str:
    """The file's text, with its links as seen from docs/."""

    def target(link: re.Match[str]) -> str:
        path = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[0]))
        return OUTSIDE.get(path, path.removeprefix("docs/"))

    return RELATIVE_LINK.sub(target, (ROOT / source).read_text(encoding="utf-8"))


def api_reference() -> str:
    """Functions first. A class shows only the members that the interface test pins."""
    methods, attributes = pinned("METHODS"), pinned("ATTRIBUTES")
    parts = ["# API reference"]
    for name in sorted(napari_decolor.__all__, key=lambda n: (n[0].isupper(), n not in attributes)):
        members = attributes.get(name, "").split()
        members += [m.partition(".")[2] for m in methods if m.startswith(f"{name}.")]
        parts.append(f"::: napari_decolor.{name}\n    options:\n      members: {members}")
    return "\n\n".join(parts)


def pinned(table: str) -> dict[str, str]:
    module = ast.parse((ROOT / "tests/test_public_interface.py").read_text(encoding="utf-8"))
    tables = {ast.unparse(n.targets[0]): n.value for n in module.body if isinstance(n, ast.Assign)}
    return ast.literal_eval(tables[table])
