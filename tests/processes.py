"""Starting Python in a process that can be interrupted."""

import signal
import subprocess
import sys


def run_python(*arguments):
    """With Ctrl-C enabled, which a shell turns off for jobs in the background."""
    return subprocess.Popen(
        [sys.executable, *arguments],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
