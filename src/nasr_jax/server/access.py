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
    """With a token, whoever has it. Without one, this machine's own programs and pages."""

    token: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.token is not None and not _TOKEN.fullmatch(self.token):
            raise InputError("A token is one or more ASCII characters without spaces. Choose another.")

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
        if self.token:
            if not secrets.compare_digest((offered or "").encode(errors="replace"), self.token.encode()):
                message = "Send the server's token, as the header `Authorization: Bearer TOKEN` or as token=."
                raise RefusalError("Unauthorized", message, status=401)
        # A web page can point its own name at 127.0.0.1, and a proxy can pass on anyone's request.
        elif not self._is_local(host.lower(), origin):
            message = "Without a token the server answers only to localhost. Start it with NASR_TOKEN set."
            raise RefusalError("Forbidden", message, status=403)

    def _is_local(self, host: str, origin: str | None) -> bool:
        if re.fullmatch(_PROGRAMS_HOST, host):
            # Some browsers keep other sites' pages away from localhost, yet let them reach 0.0.0.0.
            return origin is None or bool(re.fullmatch(self.origins, origin))
        return bool(re.fullmatch(LOOPBACK_HOST, host))
