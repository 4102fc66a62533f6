"""Released pickles of the result of `compare` look for its class here."""

from ..results._comparison import Comparison

__all__ = ["Comparison"]
