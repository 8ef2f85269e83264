"""Makes a site of pages that are written to be read in the repository.

The README becomes the home page, and gives the order of the others. A link to any other file of the repository gets a
page that shows the file, so mkdocs can check every link.
"""

import os
import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
# The public interface is what these modules list in `__all__`.
PUBLIC = {"itompi": "Running and loading", "itompi.io.reading": "What the loaders give", "itompi.analysis": "Analysis"}
# A case's other attributes are its keys, which have a page of their own. A domain's are internal.
_ONLY = {
    "Case": "load, to_toml, scales",
    "Domain": "cells, knots, boundaries, coordinates, axes, dimensions, extent, grid, to_cartesian, from_cartesian",
}

_OUTSIDE = {ROOT / "README.md": "index.md", ROOT / "CONTRIBUTING.md": "contributing.md"}
# Code comes first, so that what looks like a link inside it is left alone.
_CODE_OR_LINK = re.compile(r"```.*?```|`[^`\n]*`|(?<=\]\()(?![a-z]+:)(?P<target>[^)#\s]+)", re.DOTALL)


def _address(path: Path) -> str:
    """Where a file of the repository is in the site."""
    if path in _OUTSIDE:
        return _OUTSIDE[path]
    if path.is_relative_to(DOCS) and path.is_file():
        return path.relative_to(DOCS).as_posix()
    shown = "files/" + "/".join(part.lstrip(".") for part in path.relative_to(ROOT).parts)
    return shown if path.suffix in (".md", ".png", ".svg", ".gif") else f"{shown}.md"


def _as_page(path: Path) -> str:
    if path.suffix == ".md":
        return path.read_text("utf-8")
    title = f"# {path.relative_to(ROOT)}\n\n"
    if path.is_dir():
        names = sorted(each.name for each in path.iterdir() if not each.name.startswith((".", "__pycache__")))
        return title + "".join(f"- [`{name}`]({path.name}/{name})\n" for name in names)
    return f"{title}````{path.suffix[1:]}\n{path.read_text('utf-8')}\n````\n"


def _relinked(path: Path) -> tuple[str, list[Path]]:
    """A page with the site's addresses in its links, and the files that it links to."""
    linked = []

    def relink(found: re.Match[str]) -> str:
        target = (path.parent / (found["target"] or "")).resolve()
        if not (found["target"] and target.exists() and target.is_relative_to(ROOT)):
            return found[0]  # mkdocs reports it, if it is a link
        linked.append(target)
        return os.path.relpath(_address(target), Path(_address(path)).parent)

    return _CODE_OR_LINK.sub(relink, _as_page(path)), linked


def _api_reference() -> str:
    package, seen = griffe.load("itompi", search_paths=[ROOT]), set()
    results = set()
    text = "# Python reference\n\nThis is the public interface. A name that the manual does not mention may change.\n"
    for name, title in PUBLIC.items():
        module = package[name.partition(".")[2]] if "." in name else package
        text += f"\n## {title}\n\nFrom `{name}`.\n"
        for exported in map(str, module.exports):
            member = module[exported]
            # `itompi.trace` is both a package and its function.
            home = (member[exported] if member.is_module and exported in member.members else member).canonical_path
            if home not in seen:
                seen.add(home)
                text += f"\n::: {home}\n"
                results.add(getattr(getattr(member, "returns", None), "canonical_path", ""))
                if exported in _ONLY:
                    text += f"    options:\n      members: [{_ONLY[exported]}]\n      inherited_members: false\n"
    text += "\n## What the analysis gives\n"
    return text + "".join(f"\n::: {home}\n" for home in sorted(results - seen) if home.startswith("itompi.analysis."))


def _as_on_github(heading: str, separator: str) -> str:
    return re.sub(r"[^\w\- ]", "", heading.strip().lower()).replace(" ", separator)


def on_config(config: Any) -> None:
    config.mdx_configs.setdefault("toc", {})["slugify"] = _as_on_github
    readme = (ROOT / "README.md").read_text("utf-8")
    listed = re.findall(r"\]\(docs/([^)#]+\.md)\)", readme.rpartition("## Manual")[2])
    pages = sorted(path.relative_to(DOCS).as_posix() for path in DOCS.rglob("*.md"))
    config.nav = ["index.md", *dict.fromkeys([*listed, *pages]), "api.md", "contributing.md"]


def on_files(files: Files, config: Any) -> Files:
    def add(address: str, **source: str) -> None:
        if earlier := files.get_file_from_path(address):
            files.remove(earlier)
        file = File.generated(config, address, **source)
        if address.startswith("files/"):
            file.inclusion = type(file.inclusion).NOT_IN_NAV
        files.append(file)

    add("api.md", content=_api_reference())
    add("manual.css", abs_src_path=str(DOCS / "site/manual.css"))
    reached = [*_OUTSIDE, *sorted(DOCS.rglob("*.md"))]
    for path in reached:
        if _address(path).endswith(".md"):
            text, linked = _relinked(path)
            add(_address(path), content=text)
            reached += [target for target in dict.fromkeys(linked) if target not in reached]
        elif not path.is_relative_to(DOCS):
            add(_address(path), abs_src_path=str(path))
    return files
