"""The entry point of the ``oneshot`` command.

It stands outside the package because importing that takes a second or two, in which Ctrl-C would
end in a traceback. NumPy turns some interrupts into import errors, so they cannot just be caught.
"""

import os
import signal
from types import FrameType


def _leave(number: int, frame: FrameType | None) -> None:
    os.write(2, b"Interrupted. Nothing was written.\n")
    os._exit(130)


def main() -> None:
    usual = signal.signal(signal.SIGINT, _leave)
    from oneshot.publish import cli

    signal.signal(signal.SIGINT, usual)
    cli.main()
