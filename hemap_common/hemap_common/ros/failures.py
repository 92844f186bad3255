"""How an error becomes the `error_code` and `error_msg` of a result."""

from typing import Any

from hemap_common.errors import HemapError, InputError


class Failure(HemapError):
    """An error with the name of its code in `hemap_interfaces`, such as `CAMERA_SILENT`."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        """The failure, with its error code, that stands for any exception."""
        if isinstance(error, Failure):
            return error
        if isinstance(error, InputError):
            return cls("INVALID_INPUT", str(error))
        expected = isinstance(error, HemapError | OSError)
        return cls("UNKNOWN", str(error) if expected else f"{type(error).__name__}: {error}")

    def fill(self, result: Any) -> Any:
        """Write this failure into an action's result or a service's response."""
        result.error_code = getattr(result, self.code, result.UNKNOWN)
        result.error_msg = str(self)
        return result


def check(result: Any) -> Any:
    """The inverse of `Failure.fill`: raise what a result reports, else return the result."""
    if result.error_code == result.NONE:
        return result
    raise Failure(code_name(result), result.error_msg)


def code_name(result: Any) -> str:
    """The name of a result's `error_code`."""
    names = (name for name in dir(result) if name.isupper())
    return next((name for name in names if getattr(result, name) == result.error_code), "UNKNOWN")
