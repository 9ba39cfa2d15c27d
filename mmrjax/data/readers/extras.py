"""Readers that are installed only with the extra `formats`."""

import contextlib
import importlib
import warnings
from collections.abc import Iterator
from types import ModuleType

from mmrjax.errors import InputError


def library(name: str, kind: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f"Reading {kind} needs {name.partition('.')[0]}, which comes with mmrjax's extra "
            "'formats'. In a clone, run: pip install '.[formats]'. Or save the data as CSV."
        ) from None


@contextlib.contextmanager
def reading(kind: str) -> Iterator[None]:
    """Libraries warn of things that hold no data, and fail on damage with errors of many types."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"The file is not a readable {kind} ({error}). Save it again.") from None
