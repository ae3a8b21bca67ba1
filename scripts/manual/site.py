"""MkDocs hooks that add what the repository's pages lack: navigation, outside files and the API."""

from __future__ import annotations

import logging
import posixpath
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

CHECKOUT = Path(__file__).resolve().parents[2]
PACKAGES = "testbed", "controllers", "topologies", "traffic"
_INDEX = "README.md"
_LINK = re.compile(r"\[([^\]]*)\]\((?!\w+:)([^)#\s]+)(#[^)]*)?\)")
_LANGUAGES = {".py": "python", ".ini": "ini", ".c": "c"}
_BOOSTS = {"start": 2, "how-to": 2, "reference": 2, "internals": 0.5, "results": 0.5, "api": 0.1}
"""The search's weight for each folder's pages."""
_log = logging.getLogger("mkdocs.hooks.site")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the API's pages and the linked files from outside `docs`, and make the navigation."""
    pages = {file.src_uri: file.content_string for file in files.documentation_pages()}
    linked = {_target(f"docs/{uri}", m[2]) for uri in pages for m in _LINK.finditer(pages[uri])}
    for uri in pages:
        if uri != _INDEX and f"docs/{uri}" not in linked:
            _log.warning(f"No page links to docs/{uri}. Add a row for it to docs/{_INDEX}.")
    outside = {path for path in linked if not path.startswith("docs/")}
    for path in sorted(path for path in outside if (CHECKOUT / path).is_file()):
        files.append(File.generated(config, _on_site(path), content=_as_page(path)))
    api = dict(_api_pages())
    for module, text in api.items():
        files.append(File.generated(config, f"api/{module}.md", content=text))
    config.nav = [*_sections(pages[_INDEX]), {"API": [{name: f"api/{name}.md"} for name in api]}]
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Weigh a page for the search, and point its links at the site's copies of their targets."""
    uri = page.file.src_uri
    page.meta["search"] = {"boost": _BOOSTS.get(uri.partition("/")[0], 1)}
    path = uri.removeprefix("checkout/") if uri.startswith("checkout/") else f"docs/{uri}"

    def moved(link: re.Match[str]) -> str:
        target = _target(path, link[2])
        if not (CHECKOUT / target).is_file():
            return link[0]
        relative = posixpath.relpath(_on_site(target), posixpath.dirname(uri) or ".")
        return f"[{link[1]}]({relative}{link[3] or ''})"

    return _LINK.sub(moved, markdown)


def _target(page: str, link: str) -> str:
    return posixpath.normpath(posixpath.join(posixpath.dirname(page), link))


def _on_site(path: str) -> str:
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return f"checkout/{path}" + ".md" * (Path(path).suffix in _LANGUAGES)


def _as_page(path: str) -> str | bytes:
    file = CHECKOUT / path
    if language := _LANGUAGES.get(file.suffix):
        return f"# {path}\n\n````{language}\n{file.read_text()}````\n"
    return file.read_bytes()


def _sections(index: str) -> Iterator[dict[str, Any]]:
    """Yield a section for each heading of the index, with the pages that are linked below it."""
    yield {"Home": _INDEX}
    seen = set()
    for section in index.split("\n## ")[1:]:
        pages = []
        for _, link, anchor in _LINK.findall(section):
            if not anchor and (uri := _on_site(_target(f"docs/{_INDEX}", link))) not in seen:
                seen.add(uri)
                pages.append(uri)
        yield {section.partition("\n")[0]: pages}


def _api_pages() -> Iterator[tuple[str, str]]:
    """Yield a page for each package that has an `__all__`, and for each module that one lists."""
    for top in PACKAGES:
        for file in sorted((CHECKOUT / top).rglob("__init__.py"), key=lambda file: file.parent):
            package = ".".join(file.parent.relative_to(CHECKOUT).parts)
            names = [
                str(name) for name in griffe.visit(package, file, file.read_text()).exports or ()
            ]
            modules = [name for name in names if (file.parent / f"{name}.py").exists()]
            own = [n for n in names if n not in modules and not (file.parent / n).is_dir()]
            if own:
                yield package, _api_page(package, f"[{', '.join(own)}]")
            for name in modules:
                yield f"{package}.{name}", _api_page(f"{package}.{name}", "null")


def _api_page(module: str, members: str) -> str:
    options = f"{{members: {members}, heading_level: 1, show_root_full_path: true}}"
    return f"::: {module}\n    options: {options}\n"
