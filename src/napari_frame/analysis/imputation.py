"""The name under which `api` knows `impute`."""

from .uncertainty import impute

__all__ = ["impute"]
