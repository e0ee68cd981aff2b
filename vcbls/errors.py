"""The failures that are reported to the user in one line, without a traceback."""


class VcblsError(Exception):
    """Bad input, an unsupported model or a missing tool. The message names cause and place."""
