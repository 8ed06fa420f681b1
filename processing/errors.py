"""The one exception for input that cannot be used."""


class InputError(ValueError):
    """A file, a setting or the data cannot be used. The message is one line, for the user.

    `field` names the request field at fault (`deadtime_s`), so that a form can point at it.
    """

    def __init__(self, message: str, field: str | None = None) -> None:
        super().__init__(message)
        self.field = field
