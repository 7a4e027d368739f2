"""The `starfdr` command. It installs its Ctrl-C handler before it imports anything slow."""

import os
import signal
import sys

INTERRUPTED = 130


def main() -> None:
    """Run the command in `sys.argv`, and exit with its code."""
    # Until a command starts there is nothing to clean up, and an import may be half done.
    # SIGTERM counts as Ctrl-C. A container's first process would otherwise ignore it.
    stop_signals = [signal.SIGTERM]
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:  # As for a script's background job.
        stop_signals.append(signal.SIGINT)
    for number in stop_signals:
        signal.signal(number, lambda *_: os._exit(INTERRUPTED))
    if sys.argv[1:2] == ["node"] and hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # It has yet to read its files anyway.
    from starfdr.cli import process

    process.run_command(stop_signals)
