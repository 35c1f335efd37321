"""``python -m docs.generate``."""

from . import DOCS, renewed

for path in sorted(DOCS.glob("*.md")):
    page = path.read_text(encoding="utf-8")
    if (fresh := renewed(page)) != page:
        path.write_text(fresh, encoding="utf-8")
        print("renewed", path.name)
