"""What the two stored formats share: a versioned manifest, and arrays without pickle."""

import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nasr_jax.errors import NasrError, StorageError
from nasr_jax.files.atomic import atomic_file, write_json

_BROKEN_ARCHIVE = (EOFError, zipfile.BadZipFile, zlib.error)


@dataclass(frozen=True)
class StoredFormat:
    """A kind of folder that the project writes."""

    noun: str
    manifest: str
    name: str
    version: int
    command: str
    """The command that makes such a folder."""
    oldest: int = 1
    """The first version that can be read."""

    def holds(self, folder: Path) -> bool:
        """Whether `folder` claims to be of this kind, in any version."""
        try:
            manifest = json.loads((folder / self.manifest).read_bytes())
        except (OSError, ValueError):
            return False
        return isinstance(manifest, dict) and manifest.get("format") == self.name

    def write_manifest(self, folder: Path, fields: Mapping[str, Any]) -> None:
        """Write `fields` under the format's name and version."""
        write_json(folder / self.manifest, {"format": self.name, "version": self.version, **fields})

    def read_manifest(self, folder: Path) -> dict[str, Any]:
        """Read the manifest, refusing a foreign folder or a version that cannot be read."""
        path = folder / self.manifest
        if not path.is_file():
            found = f"it has no {self.manifest}" if folder.exists() else "it does not exist"
            raise StorageError(f"{folder} is not a {self.noun}: {found}. Make one with `{self.command}`.")
        with self.reading(path):
            manifest = json.loads(path.read_bytes())
            if not self.holds(folder):
                raise StorageError(
                    f"{path} was not written by nasr-jax. Make a {self.noun} with `{self.command}`."
                )
            if manifest["version"] > self.version:
                raise StorageError(
                    f"{path} has format version {manifest['version']}, and this release reads up to "
                    f"{self.version}. Upgrade nasr-jax."
                )
            if manifest["version"] < self.oldest:
                raise StorageError(
                    f"{path} has format version {manifest['version']}, which no release reads. "
                    f"Make the {self.noun} anew, in another folder, with `{self.command}`."
                )
            return dict(manifest)

    @contextmanager
    def reading(self, path: Path) -> Iterator[None]:
        """Turn whatever goes wrong while reading `path` into one clear error."""
        try:
            yield
        except NasrError:
            raise
        except (OSError, ValueError, LookupError, TypeError, *_BROKEN_ARCHIVE) as error:
            reason = str(error).partition("\n")[0].partition(". ")[0] or type(error).__name__
            raise StorageError(
                f"{path} is damaged or incomplete ({reason}). Copy the {self.noun} again, "
                f"or make it anew with `{self.command}`."
            ) from error


def save_arrays(path: Path, arrays: Mapping[str, NDArray[Any]]) -> None:
    """Write named arrays to an .npz file, atomically."""
    with atomic_file(path) as temporary:
        np.savez(temporary, allow_pickle=False, **arrays)


def load_arrays(path: Path) -> dict[str, NDArray[Any]]:
    """Read every array of an .npz file, which checks its CRC."""
    with path.open("rb") as stream, np.load(stream, allow_pickle=False) as file:
        return {name: file[name] for name in file.files}
