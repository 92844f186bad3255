"""The errors that HEMaP raises on purpose."""


class HemapError(Exception):
    """A failure with a message fit for the user. The command line exits with 1."""


class InputError(HemapError):
    """Bad input. The message names the file, the cause and the remedy; the exit status is 2."""
