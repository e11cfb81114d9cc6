"""Who sent the messages of the OwnTracks app. Its `tid` is only initials for a map, which people share."""

import numpy as np
from numpy.typing import NDArray

from nasr_jax.files.batches import Batch
from nasr_jax.files.sources import Member
from nasr_jax.files.values import user_name
from nasr_jax.traces.formats.context import Reading

OTHER_MESSAGES = ("waypoint", "transition")
"""The `_type` of messages that have a position but are no part of the track."""

# A message's id, and what people call their phones.
_NOT_PEOPLE = ("tid", "_id", "id", "device")


def is_owntracks(batch: Batch) -> bool:
    """Whether a table has OwnTracks' keys."""
    if batch.heading("time").lower() != "tst":
        return False
    return "tid" in _user_keys(batch) or any(
        topic.startswith("owntracks/") for topic in batch.labels("topic")[1]
    )


def owntracks_users(batch: Batch, member: Member, reading: Reading) -> tuple[NDArray[np.int32], list[str]]:
    """Each row's topic, user name or else file. Initials only divide a file that has several."""
    keys = _user_keys(batch)
    named = next((key for heading, key in keys.items() if heading not in _NOT_PEOPLE), "topic")
    codes, users = batch.labels("topic" if "topic" in batch else named, user_name)
    if "" not in users:
        return codes, users
    nameless = codes == users.index("")
    parts, letters = batch.labels(keys.get("tid", "topic"))
    are_several = len(np.unique(parts[nameless])) > 1
    files = [reading.sole_user(member, text if are_several else batch.part) for text in letters]
    return np.where(nameless, len(users) + parts, codes), [*users, *files]


def _user_keys(batch: Batch) -> dict[str, str]:
    return {batch.heading(key).lower(): key for key in batch.candidates("user")}
