"""Programs that the scenarios start as processes of their own."""

import sys
from pathlib import Path


def command_for(name):
    return [sys.executable, "-P", Path(__file__).with_name(f"{name}.py")]
