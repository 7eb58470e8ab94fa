"""Regular fractions of a two-level plan. A product of factors is a bit mask of their places."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..tolerance import FloatArray

_LETTERS = "ABCDEFGHJKLMNOP"  # I is the identity
_BEAM = 40


@dataclass(frozen=True)
class Generator:
    """The factor at `place` is set to `sign` times the product of those in the mask `product`."""

    place: int
    product: int
    sign: int = 1


@dataclass(frozen=True)
class Fraction:
    names: tuple[str, ...]
    generators: tuple[Generator, ...] = ()

    @classmethod
    def best(cls, names: Sequence[str], points: int) -> Self:
        """A beam search for the least aberration: the fewest short words in the defining relation."""
        count, base = len(names), points.bit_length() - 1
        sizes = [2**power for power in range(count.bit_length(), count + 1)]
        if points not in sizes:
            raise ValueError(f"a two-level plan of {count} factors has {' or '.join(map(str, sizes))} points")
        products = np.array([mask for mask in range(points) if mask.bit_count() > 1])
        beam: list[tuple[tuple[int, ...], np.ndarray]] = [((), np.zeros(1, int))]
        for place in range(base, count):
            found = {}
            for chosen, words in beam:
                for product in products.tolist():
                    more = np.concatenate([words, words ^ product ^ 1 << place])
                    pattern = tuple(np.bincount(np.bitwise_count(more), minlength=count + 1).tolist())
                    found.setdefault(pattern, ((*chosen, product), more))
            beam = [found[pattern] for pattern in sorted(found)[:_BEAM]]
        return cls(tuple(names), tuple(Generator(*each) for each in enumerate(beam[0][0], start=base)))

    @classmethod
    def given(cls, names: Sequence[str], texts: Sequence[str]) -> Self:
        """From generators such as `ap=vc*feed` or, with the factors lettered in order, `C=-AB`."""

        def places(text: str) -> list[int]:
            words = [word.strip() for word in text.split("*")]
            if set(words) <= set(names):
                return [names.index(word) for word in words]
            letters = "".join(words)
            return [_LETTERS.index(each) for each in letters] if set(letters) <= set(_LETTERS[: len(names)]) else []

        generators = []
        for text in texts:
            left, _, right = (part.strip() for part in text.partition("="))
            made, product = places(left), places(right.removeprefix("-"))
            if len(made) != 1 or len(product) < 2 or len({*made, *product}) <= len(product):
                raise ValueError(f'the generator "{text}" must make one of {", ".join(names)} from others, as C=A*B')
            generators.append(Generator(made[0], sum(1 << at for at in product), -1 if right[0] == "-" else 1))
        for text, each in zip(texts, generators, strict=True):
            if any(other.product >> each.place & 1 for other in generators):
                raise ValueError(f'the generator "{text}" makes a factor that another one uses; write that one out')
            if sum(other.place == each.place or other.product == each.product for other in generators) > 1:
                raise ValueError(f'the generator "{text}" has the same factor or the same product as another')
        return cls(tuple(names), tuple(generators))

    def corners(self) -> FloatArray:
        """A row of ±1 for each point, in standard order."""
        base = [at for at in range(len(self.names)) if all(each.place != at for each in self.generators)]
        rows = np.ones((2 ** len(base), len(self.names)))
        rows[:, base] = 2 * (np.arange(len(rows))[:, None] >> np.arange(len(base)) & 1) - 1
        for each in self.generators:
            rows[:, each.place] = each.sign * rows[:, [at for at in base if each.product >> at & 1]].prod(axis=1)
        return rows

    def resolution(self) -> int | None:
        """None for a full plan."""
        return min((word.bit_count() for word in self._words()), default=None)

    def equations(self) -> list[str]:
        return [f"{self.names[each.place]}={self._name(each.product, each.sign)}" for each in self.generators]

    def aliases(self) -> list[list[str]]:
        """The effects that cannot be told from a factor or a pair: triples too, with up to seven factors."""
        words, seen, chains = self._words(), set(), []
        bits = [1 << at for at in range(len(self.names))]
        for effect in (*bits, *map(sum, itertools.combinations(bits, 2))):
            same = [word for word in words if (word ^ effect).bit_count() <= (3 if len(bits) <= 7 else 2)]
            if same and effect not in seen:
                same.sort(key=lambda word: ((word ^ effect).bit_count(), word ^ effect))
                seen.update(word ^ effect for word in same)
                chains.append([self._name(effect, 1), *(self._name(word ^ effect, words[word]) for word in same)])
        return chains

    def _words(self) -> dict[int, int]:
        """The defining relation: each product that is constant, with its sign."""
        words = {0: 1}
        for each in self.generators:
            words |= {word ^ each.product ^ 1 << each.place: sign * each.sign for word, sign in words.items()}
        del words[0]
        return words

    def _name(self, mask: int, sign: int) -> str:
        return "-" * (sign < 0) + "*".join(name for at, name in enumerate(self.names) if mask >> at & 1)
