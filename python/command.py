#!python
"""The wheel's `kernfold` command. It starts the program that lies in the package."""

import importlib.util
import os
import signal
import sys

package = importlib.util.find_spec("kernfold")  # Importing it would take longer than most commands.
if package is None or package.origin is None:
    sys.exit("kernfold: this Python does not have the kernfold package")
for ignored_by_python in (signal.SIGPIPE, signal.SIGXFSZ):
    signal.signal(ignored_by_python, signal.SIG_DFL)
os.execv(package.origin.removesuffix("__init__.py") + "bin/kernfold", sys.argv)
