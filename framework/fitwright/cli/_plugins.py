"""`fitwright plugins`."""

from argparse import Namespace

from fitwright import registry


def _run(arguments: Namespace) -> int:
    print(registry.describe())
    return 0


COMMAND = registry.Command("plugins", "list the plugins and what they offer", lambda _: None, _run)
