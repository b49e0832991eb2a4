"""What pmps raises and warns with."""

from importlib import import_module
from types import ModuleType


class PmpsError(ValueError):
    """A mistake that the user can mend. The message names the cause and the cure."""


class PmpsWarning(UserWarning):
    """The result may not be what the user meant to measure."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise PmpsError(
            f"{purpose} needs {module}, which cannot be imported ({error}). "
            f'In the pmps checkout, run: pip install ".[{extra}]"'
        ) from error
