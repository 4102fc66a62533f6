"""Released pickles of the result of `expectation` look for its class here."""

from ..results._statistics import Expectation

__all__ = ["Expectation"]
