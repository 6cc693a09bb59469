"""Give each file that the manual links to, such as an example script, a page of its own.

In the repository such a link shows the file. On the site it would otherwise only download it.
"""

import html
from pathlib import Path

from docutils import nodes
from sphinx import addnodes

ROOT = Path(__file__).resolve().parents[2]
LANGUAGES = {".py": "python", ".toml": "toml", ".cff": "yaml", ".md": "markdown"}


def page_of(file):
    return f"source/{file.relative_to(ROOT).as_posix()}"


def linked_file(app, page, target):
    return (Path(app.srcdir) / page).parent.joinpath(target).resolve()


def link_to_pages(app, doctree, page):
    for download in list(doctree.findall(addnodes.download_reference)):
        file = linked_file(app, page, download["reftarget"])
        address = app.builder.get_relative_uri(page, page_of(file))
        download.replace_self(nodes.reference("", "", *download.children, refuri=address))


def pages(app):
    for target in app.env.dlfiles:
        file = (Path(app.srcdir) / target).resolve()
        title = html.escape(file.relative_to(ROOT).as_posix())
        language = LANGUAGES.get(file.suffix, "none")
        listing = app.builder.highlighter.highlight_block(file.read_text("utf-8"), language)
        yield page_of(file), {"title": title, "body": f"<h1>{title}</h1>{listing}"}, "page.html"


def setup(app):
    app.connect("doctree-resolved", link_to_pages)
    app.connect("html-collect-pages", pages)
    return {"parallel_read_safe": True}
