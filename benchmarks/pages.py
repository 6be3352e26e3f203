"""Generated sections of the docs, each between `<!-- name -->` and `<!-- /name -->`."""

import re


def sections(page):
    return dict(re.findall(r"<!-- (\w+) -->\n(.*?)<!-- /\1 -->", page.read_text(), re.DOTALL))


def write_section(page, name, text):
    """Replace the section, or add it at the end."""
    block = f"<!-- {name} -->\n\n{text.strip()}\n\n<!-- /{name} -->"
    old = page.read_text() if page.exists() else ""
    new, count = re.subn(
        rf"<!-- {name} -->.*?<!-- /{name} -->", lambda _: block, old, flags=re.DOTALL
    )
    page.write_text(new if count else f"{old}\n{block}\n")
