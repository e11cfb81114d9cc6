"""Who may ask. A personal route shows where someone drives."""

import ipaddress
import re
import secrets
from dataclasses import dataclass, field

from nasr_jax.errors import InputError
from nasr_jax.server.refusal import RefusalError

LOOPBACK_HOST = r"(localhost|[a-z0-9.-]+\.localhost|127(\.\d{1,3}){3}|\[::1\])(:\d+)?"
# VROOM's Host is the address that it was given, without brackets, and by default 0.0.0.0.
_PROGRAMS_HOST = r"(0\.0\.0\.0|\[::\])(:\d+)?|::1?"
_TOKEN = re.compile(r"[!-~]+")


@dataclass(frozen=True)
class Access:
    """With a token, whoever has it may read. Without one, this machine's own programs and pages may.

    Only whoever has the admin token may change anything, and they may read too.
    """

    token: str | None = field(default=None, repr=False)
    admin_token: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if any(token is not None and not _TOKEN.fullmatch(token) for token in (self.token, self.admin_token)):
            raise InputError("A token is one or more ASCII characters without spaces. Choose another.")
        if self.token and self.token == self.admin_token:
            raise InputError(
                "NASR_ADMIN_TOKEN is also the token for reading. Choose another for one of them."
            )

    @property
    def origins(self) -> str:
        """The pattern of the web origins whose scripts may read the answers."""
        return ".*" if self.token else f"https?://{LOOPBACK_HOST}"

    def check_address(self, host: str) -> None:
        """Refuse to listen beyond this machine without a token."""
        try:
            is_loopback = ipaddress.ip_address(host).is_loopback
        except ValueError:
            is_loopback = host.lower() == "localhost"
        if not is_loopback and not self.token:
            raise InputError(
                f"On {host!r} other machines could see where your drivers go. "
                "Set NASR_TOKEN or pass --token, or keep the default --host."
            )

    def admit(self, host: str, origin: str | None, offered: str | None) -> None:
        """Refuse a request, given its Host and Origin headers and the token that it offers."""
        if _is(offered, self.admin_token):
            return
        if self.token:
            if not _is(offered, self.token):
                message = "Send the server's token, as the header `Authorization: Bearer TOKEN` or as token=."
                raise RefusalError("Unauthorized", message, status=401)
        # A web page can point its own name at 127.0.0.1, and a proxy can pass on anyone's request.
        elif not self._is_local(host.lower(), origin):
            message = "Without a token the server answers only to localhost. Start it with NASR_TOKEN set."
            raise RefusalError("Forbidden", message, status=403)

    def admit_admin(self, offered: str | None) -> None:
        """Refuse a request that would change something, given the token in its header."""
        if not self.admin_token:
            message = "This server takes no changes. Start it with NASR_ADMIN_TOKEN set."
            raise RefusalError("Forbidden", message, status=403)
        if _is(offered, self.token):
            raise RefusalError("Forbidden", "That token is for reading. Send the admin token.", status=403)
        if not _is(offered, self.admin_token):
            message = "Send the admin token, as the header `Authorization: Bearer TOKEN`."
            raise RefusalError("Unauthorized", message, status=401)

    def _is_local(self, host: str, origin: str | None) -> bool:
        if re.fullmatch(_PROGRAMS_HOST, host):
            # Some browsers keep other sites' pages away from localhost, yet let them reach 0.0.0.0.
            return origin is None or bool(re.fullmatch(self.origins, origin))
        return bool(re.fullmatch(LOOPBACK_HOST, host))


def _is(offered: str | None, token: str | None) -> bool:
    return token is not None and secrets.compare_digest(
        (offered or "").encode(errors="replace"), token.encode()
    )
