"""Released pickles of the result of `expectation` look for its class here."""

from ..results._expectation import Expectation

__all__ = ["Expectation"]
