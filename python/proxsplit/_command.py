"""The `proxsplit` command."""

import os
import signal
import sys

from . import _native


def quieten_mesa() -> None:
    """Without a display, Mesa's device-selection layer would complain on standard error."""
    if sys.platform == "linux" and "XDG_RUNTIME_DIR" not in os.environ:
        os.environ.setdefault("NODEVICE_SELECT", "1")


def main() -> None:
    # Python's own handler would act only after the command has ended.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    quieten_mesa()
    sys.exit(_native.execute(["proxsplit", *sys.argv[1:]]))
