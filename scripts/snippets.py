"""Copy the docs' code from the examples, or with --check say where the two differ.

A block follows a line `<!-- FILE: TAG -->`, and is what lies between two comments `[TAG]` in FILE.
After a line `<!-- FILE -->` it is the whole file.
"""

import re
import sys
import textwrap
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
BLOCK = re.compile(
    r"(?:<!-- ([^\s:]+)(?:: (\S+))? -->\n)?```(c|cpp|fortran|python|cmake|bash)\n.*?```\n",
    re.DOTALL,
)


def filled(block: re.Match[str]) -> str:
    """Return a block with its source's code in it."""
    path, tag, language = block.groups()
    if path is None:
        sys.exit(f"this block names no source:\n{block[0]}")
    code = (ROOT / path).read_text()
    if tag is not None:
        _, code, _ = re.split(rf" *(?://|#|!) \[{tag}\]\n", code)
    source = path if tag is None else f"{path}: {tag}"
    return f"<!-- {source} -->\n```{language}\n{textwrap.dedent(code)}```\n"


def main() -> None:
    """Rewrite or check every page."""
    for page in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]):
        text = page.read_text()
        wanted = BLOCK.sub(filled, text)
        if "--check" not in sys.argv:
            page.write_text(wanted)
        elif wanted != text:
            sys.exit(f"{page.name} differs from its examples; run scripts/snippets.py")


if __name__ == "__main__":
    main()
