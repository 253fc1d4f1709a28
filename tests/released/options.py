"""Check that a command accepts a release's every option. Usage: options.py RELEASE_FOLDER COMMAND

The options are read from the release's sources, which saves building it.
"""

import re
import subprocess
import sys
from pathlib import Path

COMMAND = re.compile(r'Command\(\s*"([a-z-]+)"')
OPTION = re.compile(r'(?:\{|add_option\(|add_flag\()\s*"(-[-\w,]+)"')
CHOICES = re.compile(r'(?:true,|false,|IsMember\()\s*\{("[^{}]+")\}')
INCLUDE = re.compile(r'#include "[^"]*cli/([^"]+)\.hpp"')


def sources_of(file, folder):
    """Return the text of a command, of the options that it includes, and of those that all have."""
    text = file.read_text()
    names = [*(Path(name).name for name in INCLUDE.findall(text)), "main"]
    return text + "".join(p.read_text() for name in names for p in folder.rglob(f"{name}.?pp"))


def main(release, command):
    folder = next(path for path in Path(release).rglob("cli") if (path / "main.cpp").exists())
    count, lost = 0, []
    for file in sorted(folder.rglob("*.cpp")):
        for name in COMMAND.findall(file.read_text()):
            text = sources_of(file, folder)
            usage = subprocess.run([command, name, "--help"], capture_output=True, text=True).stdout
            words = set(re.findall(r"[-\w]+", usage))
            # A flag must head a line of the help, and not just be mentioned in it.
            flags = set(
                ",".join(re.findall(r"^ +(-[-\w]+(?:, *-[-\w]+)*)", usage, re.M))
                .replace(" ", "")
                .split(",")
            )
            options = {each for found in OPTION.findall(text) for each in found.split(",")}
            choices = {
                each for found in CHOICES.findall(text) for each in re.findall(r"[-\w]+", found)
            }
            lost += [f"{name} {each}" for each in sorted(options - flags | choices - words)]
            count += len(options)
    if lost or count == 0:
        sys.exit(f"no longer accepted: {', '.join(lost) or 'the release shows no options'}")
    print(f"All {count} options are still accepted.")


if __name__ == "__main__":
    main(*sys.argv[1:])
