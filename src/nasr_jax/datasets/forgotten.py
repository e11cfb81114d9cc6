"""The drivers who were removed from a data set, kept so that an update can refuse their trips."""

import hashlib
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Self

from nasr_jax.compiled import in_threads
from nasr_jax.files.values import clean_text

Users = str | int | Iterable[str | int]

# Stored digests depend on these. One takes 16 MB of memory, to slow down whoever guesses ids.
_SCRYPT = {"n": 2**14, "r": 8, "p": 1, "dklen": 32}


def names_of(users: Users) -> set[str]:
    """One id or several, spelled as a data set spells them."""
    if isinstance(users, str) or not isinstance(users, Iterable):
        users = [users]
    return {clean_text(str(user)) for user in users}


@dataclass(frozen=True)
class Forgotten:
    """Salted hashes of ids. They cannot be read, but whoever holds them can test a guess."""

    salt: str = ""
    digests: tuple[str, ...] = ()
    """Sorted, so that they do not tell who was forgotten first."""

    def among(self, names: Collection[str]) -> set[str]:
        """Those of the names that were forgotten."""
        if not self.digests:
            return set()
        hashed = zip(names, self._hashed(names), strict=True)
        return {name for name, digest in hashed if digest in self.digests}

    def adding(self, names: Collection[str], salt: str) -> Self:
        """With these drivers too. `salt` is used only for the first, so that a name is hashed just once."""
        salted = self if self.digests else replace(self, salt=salt)
        return replace(salted, digests=tuple(sorted({*self.digests, *salted._hashed(names)})))

    def without(self, names: Collection[str]) -> Self:
        """With these drivers admitted again."""
        digests = tuple(sorted(set(self.digests) - set(self._hashed(names))))
        return replace(self, digests=digests) if digests else type(self)()

    def _hashed(self, names: Collection[str]) -> list[str]:
        def digest(name: str) -> str:
            return hashlib.scrypt(name.encode(errors="replace"), salt=self.salt.encode(), **_SCRYPT).hex()

        return list(in_threads(digest, names))
