"""The errors that users see."""


class FlexbidError(Exception):
    """A failure whose message is written for the user."""


class InputError(FlexbidError):
    """A file, setting or argument is wrong, or needed data is missing. Retrying cannot help."""


class ContractError(FlexbidError):
    """A dataset broke its contract on the way from one task to the next."""


class SolverError(FlexbidError):
    """The solver returned no usable solution."""
