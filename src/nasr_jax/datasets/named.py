"""The public data sets that go by a name, and how to get them from their publishers."""

from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from nasr_jax.errors import DownloadError
from nasr_jax.files.download import FailedDownloadError, download
from nasr_jax.progress import log
from nasr_jax.traces.readers import is_trace_file

Area = tuple[float, float, float, float]
"""West, south, east and north, in degrees."""

DEMO = "demo"

_MICROSOFT_TERMS = "It is for non-commercial use only, and may not be redistributed."
_BEIJING = (116.18, 39.74, 116.58, 40.10)


@dataclass(frozen=True)
class Archive:
    """One published file."""

    url: str
    filename: str
    """Its name in the cache."""
    sha256: str | None = None
    optional: bool = False


@dataclass(frozen=True, kw_only=True)
class NamedSet:
    """Public traces, and what their files do not say."""

    title: str
    page: str
    """Where a person can get it."""
    terms: str
    timezone: str
    area: Area
    """The roads to download if no network is given."""
    profile: str = "taxi"
    archives: tuple[Archive, ...] = ()
    only: str = "*"
    """Which of the files in the publisher's archives hold the traces."""

    def holds_traces(self, path: PurePosixPath) -> bool:
        """Whether to read a file of the publisher's archives."""
        return is_trace_file(path) and path.match(self.only)


NAMED_SETS = {
    "beijing_taxi": NamedSet(
        title="T-Drive",
        page="https://www.microsoft.com/en-us/research/publication/t-drive-trajectory-data-sample/",
        terms=f"T-Drive is Microsoft Research's. {_MICROSOFT_TERMS}",
        timezone="Asia/Shanghai",
        area=_BEIJING,
        archives=tuple(
            Archive(
                f"https://www.microsoft.com/en-us/research/wp-content/uploads/2016/02/0{part}.zip",
                f"tdrive-0{part}.zip",
                optional=part <= 5,
            )
            for part in (*range(6, 15), *range(1, 6))
        ),
    ),
    "beijing_bicycle": NamedSet(
        title="GeoLife 1.3",
        page="Microsoft's Download Center",
        terms=f"GeoLife is Microsoft Research's. {_MICROSOFT_TERMS}",
        timezone="Asia/Shanghai",
        area=_BEIJING,
        profile="bicycle",
        archives=(
            Archive(
                "https://download.microsoft.com/download/F/4/8/F4894AA5-FDBC-481E-9285-D5F8C4C4F039/"
                "Geolife%20Trajectories%201.3.zip",
                "geolife-1.3.zip",
                "1107c5ac064d0a23c8d021a8736a77e53abc75b227062e6260342c6a8d86bdb6",
            ),
        ),
    ),
    "porto_taxi": NamedSet(
        title="Porto's taxi trips",
        page="data set 339 of the UCI Machine Learning Repository",
        terms="Porto's taxi trips are by Moreira-Matias et al. (ECML/PKDD 2015), reported as CC BY 4.0.",
        timezone="Europe/Lisbon",
        area=(-8.74, 41.08, -8.50, 41.27),
        archives=(
            Archive(
                "https://archive.ics.uci.edu/static/public/339/"
                "taxi+service+trajectory+prediction+challenge+ecml+pkdd+2015.zip",
                "porto-taxi.zip",
                "a33e2a5e145607ae2bad0db5d21b7548c88b7e0f9db1ce15839f24c4c61f8c76",
            ),
        ),
        only="train.csv",
    ),
    "san_francisco_taxi": NamedSet(
        title="Cabspotting",
        page="CRAWDAD's epfl/mobility on IEEE DataPort",
        terms="Cabspotting is by Piorkowski, Sarafijanovic-Djukic and Grossglauser (CRAWDAD epfl/mobility), "
        "who ask to be cited.",
        timezone="America/Los_Angeles",
        area=(-122.53, 37.59, -122.35, 37.82),
    ),
    "ann_arbor": NamedSet(
        title="the Vehicle Energy Dataset",
        page="https://github.com/gsoh/VED",
        terms="The Vehicle Energy Dataset is by Oh, LeBlanc and Peng (University of Michigan), under the "
        "Apache License 2.0.",
        timezone="America/Detroit",
        area=(-83.82, 42.21, -83.66, 42.34),
        profile="car",
        archives=tuple(
            # The files have been renamed before, so the address names a commit.
            Archive(
                "https://raw.githubusercontent.com/gsoh/VED/6baa4963782d515a67d32a5490bd5d11f5d9bf0d/Data/"
                f"VED_DynamicData_Part{part}.7z",
                f"ved-{part}.7z",
                sha256,
            )
            for part, sha256 in (
                (1, "44d53754fd39e196171ec09f123604375d0248d5c06a97d6695ef0e22a948c61"),
                (2, "a235c894e619a9e06b6c28c6e68593e26f4b168265cd2c45a0f3a43e646bc701"),
            )
        ),
    ),
}


def download_traces(named: NamedSet) -> list[Path]:
    """The publisher's files, from the cache if they are there."""
    by_hand = f"{named.title} from {named.page}, and pass it to --traces (TRACES= to make)."
    by_hand += " `make demo` needs no download."
    if not named.archives:
        raise DownloadError(f"There is no direct link. Download {by_hand}")
    remedy = f"Or get all of {by_hand}"
    paths = []
    for archive in named.archives:
        try:
            paths.append(download(archive.url, archive.filename, sha256=archive.sha256, remedy=remedy))
        except FailedDownloadError as error:
            if not archive.optional:
                raise
            reason = f"HTTP {error.status}" if error.status else "the download failed"
            log.warning("Going on without the optional part %s: %s.", archive.url, reason)
    return paths
