"""Monomials in d variables, with what it takes to evaluate and differentiate a sum of them.

A monomial is written as the sorted tuple of its factors, so y₀² y₂ is (0, 0, 2).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product

import numpy as np

from .._arrays import Array

Factors = tuple[int, ...]


@dataclass(frozen=True)
class Monomials:
    """Some monomials, each after all that divide it. The first is the constant."""

    d: int
    terms: tuple[Factors, ...]

    def __call__(self, y: Array) -> Array:
        """Return their values (term, n) at points y (n, d)."""
        variables = np.ascontiguousarray(y.T)
        values = np.ones((len(self.terms), len(y)))
        for place, factors in enumerate(self.terms[1:], start=1):
            parent = self._places[factors[:-1]]
            np.multiply(values[parent], variables[factors[-1]], out=values[place])
        return values

    def derivatives(self, coefficients: Array) -> Array:
        """Return (d, term): the coefficients of each derivative of the sum with these (term,)."""
        result = np.zeros((self.d, len(self.terms)))
        for factors, coefficient in zip(self.terms, coefficients, strict=True):
            for k, variable in enumerate(factors):
                result[variable, self._places[factors[:k] + factors[k + 1 :]]] += coefficient
        return result

    @cached_property
    def _places(self) -> dict[Factors, int]:
        return {factors: place for place, factors in enumerate(self.terms)}


def count_of_kind(d: int, degree: int, n_variables: int) -> int:
    """Return how many monomials of this degree hold exactly so many of the d variables."""
    return math.comb(d, n_variables) * math.comb(degree - 1, n_variables - 1)


def of_kind(d: int, degree: int, n_variables: int) -> Iterator[Factors]:
    """Yield those monomials."""
    all_powers = product(range(1, degree + 1), repeat=n_variables)
    for powers in (powers for powers in all_powers if sum(powers) == degree):
        for variables in combinations(range(d), n_variables):
            yield tuple(v for v, power in zip(variables, powers, strict=True) for _ in range(power))


def quadratic_terms(d: int) -> tuple[Factors, ...]:
    """Return all the monomials up to degree two."""
    return ((), *of_kind(d, 1, 1), *of_kind(d, 2, 1), *of_kind(d, 2, 2))
