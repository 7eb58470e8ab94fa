"""Regular fractions of a two-level plan.

A product of factors is written as a bit mask, in which bit i stands for the factor at index i. A coded factor times
itself is 1, so multiplying two products is the exclusive or of their masks. A product that is constant over the whole
fraction is called a word, and all the words together are its defining relation.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..arrays import FloatArray

_LETTERS = "ABCDEFGHJKLMNOP"
"""The letters that stand for the factors in order. I is left out, since it is the identity."""

_BEAM_WIDTH = 40
"""The search keeps this many partial fractions. More would take longer, and miss the best one less easily."""

_MAX_FACTORS_FOR_TRIPLES = 7
"""With more factors, products of three are left out of the lists of aliases, which would grow too long to read."""


@dataclass(frozen=True)
class Generator:
    """An equation that sets one factor to a product of others, as C = −A·B."""

    factor: int
    """The index of the factor that is set."""

    product: int
    """The mask of the factors that are multiplied."""

    sign: int = 1

    @property
    def word(self) -> int:
        """The mask of the product that this equation makes constant."""
        return self.product ^ _mask_of(self.factor)

    def uses(self, factor: int) -> bool:
        """Says whether the factor at this index is in the product."""
        return bool(self.product & _mask_of(factor))


class _PartialFraction(NamedTuple):
    """A fraction in the beam search, for which only the first generators are chosen."""

    products: tuple[int, ...]
    """The product of each generator so far."""

    words: np.ndarray
    """The masks of its defining relation, with 0 for the identity."""


@dataclass(frozen=True)
class Fraction:
    """The two-level points of a plan: all combinations of the factors that no generator sets."""

    names: tuple[str, ...]
    """The names of the factors."""

    generators: tuple[Generator, ...] = ()
    """With none, the plan is the full factorial."""

    @classmethod
    def best(cls, names: Sequence[str], points: int) -> Self:
        """Searches for the fraction of this many points with the least aberration: the fewest short words.

        It is a beam search that adds one generator at a time. Raises ValueError if no fraction has that size.
        """
        factor_count = len(names)
        sizes = [2**power for power in range(factor_count.bit_length(), factor_count + 1)]
        if points not in sizes:
            raise ValueError(f"a two-level plan of {factor_count} factors has {' or '.join(map(str, sizes))} points")
        free_factors = points.bit_length() - 1
        products = [mask for mask in range(points) if mask.bit_count() > 1]

        beam = [_PartialFraction((), np.zeros(1, int))]
        for factor in range(free_factors, factor_count):
            beam = _extend_beam(beam, factor, products, factor_count)
        numbered_products = enumerate(beam[0].products, start=free_factors)
        return cls(tuple(names), tuple(Generator(factor, product) for factor, product in numbered_products))

    @classmethod
    def given(cls, names: Sequence[str], texts: Sequence[str]) -> Self:
        """Makes the fraction from generators such as `ap=vc*feed` or, with the factors lettered in order, `C=-AB`."""
        generators = [_generator_of(text, names) for text in texts]
        for text, generator in zip(texts, generators, strict=True):
            others = [other for other in generators if other is not generator]
            if any(other.uses(generator.factor) for other in others):
                raise ValueError(f'the generator "{text}" makes a factor that another one uses; write that one out')
            if any(other.factor == generator.factor or other.product == generator.product for other in others):
                raise ValueError(f'the generator "{text}" has the same factor or the same product as another')
        return cls(tuple(names), tuple(generators))

    def corners(self) -> FloatArray:
        """Returns a row of ±1 for each point, in standard order: the first free factor changes fastest."""
        generated = {generator.factor for generator in self.generators}
        free = [factor for factor in range(len(self.names)) if factor not in generated]
        point_numbers = np.arange(2 ** len(free))
        is_high = (point_numbers[:, np.newaxis] >> np.arange(len(free))) & 1

        rows = np.ones((len(point_numbers), len(self.names)))
        rows[:, free] = 2 * is_high - 1
        for generator in self.generators:
            multiplied = [factor for factor in free if generator.uses(factor)]
            rows[:, generator.factor] = generator.sign * rows[:, multiplied].prod(axis=1)
        return rows

    def resolution(self) -> int | None:
        """Returns the length of the shortest word, or None for a full plan."""
        return min((word.bit_count() for word in self._defining_relation()), default=None)

    def equations(self) -> list[str]:
        """Returns the generators as text, such as `ap=-vc*feed`."""
        return [
            f"{self.names[generator.factor]}={self._product_name(generator.product, generator.sign)}"
            for generator in self.generators
        ]

    def aliases(self) -> list[list[str]]:
        """Lists each factor or pair that has aliases, followed by the effects that cannot be told from it.

        Those are factors and pairs, and with up to seven factors triples too.
        """
        relation = self._defining_relation()
        max_alias_length = 3 if len(self.names) <= _MAX_FACTORS_FOR_TRIPLES else 2
        singles = [_mask_of(factor) for factor in range(len(self.names))]
        pairs = [first | second for first, second in itertools.combinations(singles, 2)]

        listed: set[int] = set()
        chains = []
        for effect in singles + pairs:
            signs = {word ^ effect: sign for word, sign in relation.items()}
            aliases = [alias for alias in signs if alias.bit_count() <= max_alias_length]
            if not aliases or effect in listed:
                continue
            aliases.sort(key=lambda alias: (alias.bit_count(), alias))
            listed.update(aliases)
            alias_names = [self._product_name(alias, signs[alias]) for alias in aliases]
            chains.append([self._product_name(effect, 1), *alias_names])
        return chains

    def _defining_relation(self) -> dict[int, int]:
        """Returns the sign of each word by its mask. The words are all the products of the generators' own words."""
        identity = 0
        signs = {identity: 1}
        for generator in self.generators:
            signs |= {word ^ generator.word: sign * generator.sign for word, sign in signs.items()}
        del signs[identity]
        return signs

    def _product_name(self, mask: int, sign: int) -> str:
        product = "*".join(name for factor, name in enumerate(self.names) if mask & _mask_of(factor))
        return f"-{product}" if sign < 0 else product


def _mask_of(factor: int) -> int:
    return 1 << factor


def _extend_beam(
    beam: list[_PartialFraction], factor: int, products: list[int], factor_count: int
) -> list[_PartialFraction]:
    """Tries every product as the generator of one more factor, and returns the best fractions, the very best first.

    Fractions are ranked by their word length pattern, which counts the words of each length from the shortest. Of those
    with the same pattern, only the first is kept.
    """
    by_pattern: dict[tuple[int, ...], _PartialFraction] = {}
    for partial in beam:
        for product in products:
            new_words = partial.words ^ (product ^ _mask_of(factor))
            words = np.concatenate([partial.words, new_words])
            pattern = tuple(np.bincount(np.bitwise_count(words), minlength=factor_count + 1).tolist())
            if pattern not in by_pattern:
                by_pattern[pattern] = _PartialFraction((*partial.products, product), words)
    return [by_pattern[pattern] for pattern in sorted(by_pattern)[:_BEAM_WIDTH]]


def _generator_of(text: str, names: Sequence[str]) -> Generator:
    left, _, right = (part.strip() for part in text.partition("="))
    generated = _factor_indices(left, names)
    multiplied = _factor_indices(right.removeprefix("-"), names)
    are_all_different = len({*generated, *multiplied}) == len(generated) + len(multiplied)
    if len(generated) != 1 or len(multiplied) < 2 or not are_all_different:
        raise ValueError(f'the generator "{text}" must make one of {", ".join(names)} from others, as C=A*B')
    product = sum(_mask_of(factor) for factor in multiplied)
    return Generator(generated[0], product, sign=-1 if right.startswith("-") else 1)


def _factor_indices(product: str, names: Sequence[str]) -> list[int]:
    """Reads a product of names or of letters, and returns the factors' indices. If it is neither, there are none."""
    pieces = [piece.strip() for piece in product.split("*")]
    if set(pieces) <= set(names):
        return [names.index(piece) for piece in pieces]
    letters = "".join(pieces)
    if set(letters) <= set(_LETTERS[: len(names)]):
        return [_LETTERS.index(letter) for letter in letters]
    return []
