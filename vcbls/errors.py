"""The failures that are reported to the user in one line, without a traceback."""


class VcblsError(Exception):
    """Bad input, an unsupported model or a missing tool. The message names cause and place.

    Past the reader, write "variable NAME" with the `name` of a `Var`. On its way to the user that
    becomes the model's own name and line.
    """
