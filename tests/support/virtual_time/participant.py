"""What the clock asks of everything that runs beside the event loop."""

import math

_CHECK_INTERVAL = 0.002


class Participant:
    deadline = math.inf
    """The virtual time at which it next has work of its own."""

    def is_working(self):
        """While this is true, time stands still."""
        return False

    def wait_a_moment(self, real_select):
        """Block briefly, in real time, while it works."""
        real_select(_CHECK_INTERVAL)

    def wake(self):
        """Let it run if it may have work, and say whether it was woken."""
        return False

    def note_activity(self):
        """Time has passed or another has run, so it may have work."""
