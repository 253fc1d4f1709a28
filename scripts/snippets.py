"""Copy the docs' code from the examples, or with --check say where the two differ.

A block follows a line `<!-- FILE: TAG -->`, and is what lies between two comments `[TAG]` in FILE.
"""

import re
import sys
import textwrap
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
BLOCK = re.compile(r"(?:<!-- (\S+): (\S+) -->\n)?```(cpp|python|cmake)\n.*?```\n", re.DOTALL)


def filled(block: re.Match[str]) -> str:
    """Return a block with its source's code in it."""
    path, tag, language = block.groups()
    if path is None:
        sys.exit(f"this block names no source:\n{block[0]}")
    _, code, _ = re.split(rf" *(?://|#) \[{tag}\]\n", (ROOT / path).read_text())
    return f"<!-- {path}: {tag} -->\n```{language}\n{textwrap.dedent(code)}```\n"


def main() -> None:
    """Rewrite or check every page."""
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        text = page.read_text()
        wanted = BLOCK.sub(filled, text)
        if "--check" not in sys.argv:
            page.write_text(wanted)
        elif wanted != text:
            sys.exit(f"{page.name} differs from its examples; run scripts/snippets.py")


if __name__ == "__main__":
    main()
