"""Starts `epika explore` as a user would."""

import contextlib
import subprocess
import sys

SIR = """// An epidemic with <b>markup</b> in its comments
%agent: P(x{s i r})
%var: N 1000          // people
%var: beta 0.3        // infections a day <img src=x onerror="window.hacked = 1">
%var: gamma 0.1
%var: R beta / gamma
'infection' P(x{s/i}), P(x{i}) @ R * gamma / N
'<i>recovery</i> $x$' P(x{i/r}) @ gamma
%init: N P(x{s})
%init: 10 P(x{i})
%obs: I |P(x{i})|
%obs: '<u>gone</u> $$x$$' |P(x{r})|
%prior: gamma in 0.05..0.4
%outcome: height peak(I)
%infected: P(x{i})
%scenario: distancing { from 10 to 40: beta *= 0.5 }
%scenario: treatment { at 20: gamma *= 2 }
%until: 120
"""


@contextlib.contextmanager
def exploring(folder, *arguments):
    """Yields the address of the page, and the process."""
    command = [sys.executable, "-P", "-m", "epika", "explore", *arguments, "--no-browser"]
    with subprocess.Popen(
        command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as server:
        try:
            address = server.stdout.readline().strip()
            assert address, server.stderr.read()
            yield address, server
        finally:
            server.terminate()
        assert "Traceback" not in server.stderr.read()
