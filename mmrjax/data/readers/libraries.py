"""Calling the libraries that read formats, so that whatever goes wrong is an `InputError`."""

import contextlib
import importlib
import warnings
from collections.abc import Iterator
from types import ModuleType

from mmrjax.errors import InputError


def optional_library(name: str, kind: str) -> ModuleType:
    """A module that is installed only with the extra `formats`, to read this kind of file."""
    try:
        return importlib.import_module(name)
    except ImportError:
        package = name.partition(".")[0]
        raise InputError(
            f"Reading {kind} needs {package}, which comes with mmrjax's extra 'formats'. "
            "In a clone, run: pip install '.[formats]'. Or save the data as CSV."
        ) from None


@contextlib.contextmanager
def reading(kind: str) -> Iterator[None]:
    """Silence a library's warnings, and report its errors as damage to this kind of file.

    Libraries warn of things that hold no data, and fail on damage with errors of many types.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"The file is not a readable {kind} ({error}). Save it again.") from None
