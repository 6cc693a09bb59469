"""Link each public name on the API's overview page to its entry in the reference."""

import re

from docutils import nodes
from sphinx import addnodes

import lsfd_opt

PAGE = "api"


def link_names(app, doctree):
    if app.env.docname != PAGE:
        return
    for code in list(doctree.findall(nodes.literal)):
        name = re.match(r"[\w.]*", code.astext())[0]
        if name.partition(".")[0] in lsfd_opt.__all__:
            link = addnodes.pending_xref(
                refdomain="py", reftype="obj", reftarget=f"lsfd_opt.{name}", refwarn=True
            )
            code.replace_self(link)
            link.append(code)


def setup(app):
    app.connect("doctree-read", link_names)
    return {"parallel_read_safe": True}
