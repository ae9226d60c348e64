"""The errors that users see. Each message names the file or setting, the cause and the fix."""


class RailmonError(Exception):
    """A failure that is not the caller's fault: a full disk, a damaged store, a server that refuses."""

    exit_status = 1


class InputError(RailmonError):
    """A wrong call, a wrong site file or unusable input."""

    exit_status = 2
