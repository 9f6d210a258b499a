"""Tokens, and what each may do. Only their hashes are stored."""

import asyncio
import hashlib
import hmac
import json
import secrets
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from enum import StrEnum

from coopnav.errors import CoopnavError
from coopnav.runtime import metrics
from coopnav.runtime.keys import check_vehicle_id, fleet_key
from coopnav.runtime.store import Store

RECHECK_S = 2.0
"""How often a stream that stays open looks its token up again."""

_TOKENS = fleet_key("tokens")
_ID_DIGITS = 12


class Scope(StrEnum):
    VEHICLE = "vehicle"  # send as one vehicle, and read that vehicle
    READ = "read"  # read every vehicle
    ADMIN = "admin"  # everything


class Unauthenticated(CoopnavError):
    """No token, or one that is not valid."""


class Forbidden(CoopnavError):
    """A valid token of the wrong scope."""


@dataclass(frozen=True, slots=True)
class Grant:
    """What a caller may do. Each `require_` method raises Forbidden."""

    scope: Scope
    vehicle: str | None = None

    def require_admin(self) -> None:
        self._require(self.scope is Scope.ADMIN, "an admin token")

    def require_reader(self, vehicle: str | None = None) -> None:
        """Of one vehicle, or of the whole fleet."""
        own = vehicle is not None and vehicle == self.vehicle
        self._require(self.scope is not Scope.VEHICLE or own, "a read token")

    def require_sender(self, vehicle: str) -> None:
        self._require(self.scope is Scope.ADMIN or vehicle == self.vehicle, f"the token of vehicle {vehicle}")

    def _require(self, allowed: bool, needed: str) -> None:
        if not allowed:
            metrics.drop("wrong scope")
            held = f"vehicle {self.vehicle}" if self.vehicle else f"the scope {self.scope}"
            raise Forbidden(f"this needs {needed}, and the token given is for {held}.")


@dataclass(frozen=True, slots=True)
class Token:
    id: str
    scope: str
    vehicle: str | None
    label: str
    created: str
    revoked: bool = False


class Access:
    def __init__(self, store: Store) -> None:
        self._store = store

    async def identify(self, authorization: str | None) -> Grant:
        """The grant behind the value of an Authorization header."""
        settings = self._store.settings
        scheme, _, secret = (authorization or "").partition(" ")
        if scheme.lower() == "bearer" and (secret := secret.strip()):
            digest = _digest(secret)
            if settings.admin_token and hmac.compare_digest(digest, _digest(settings.admin_token.get_secret_value())):
                return Grant(Scope.ADMIN)
            stored = await self._store.call("HGET", _TOKENS, digest)
            if stored and not (token := Token(**json.loads(stored))).revoked:
                return Grant(Scope(token.scope), token.vehicle)
        if await self.is_open():
            return Grant(Scope.ADMIN)
        metrics.drop("no valid token")
        if authorization:
            raise Unauthenticated("the token is not known, or was revoked; `coopnav token create` issues one.")
        raise Unauthenticated("a token is needed, as `Authorization: Bearer TOKEN`; `coopnav token create` issues one.")

    async def is_open(self) -> bool:
        """Whether no token is asked for."""
        return self._store.settings.on_loopback and not await self._any_issued()

    async def check_listening(self) -> None:
        """Refuse to listen beyond loopback before there is a token."""
        if not self._store.settings.on_loopback and not await self._any_issued():
            raise CoopnavError(
                f"will not listen on {self._store.settings.host} without tokens; "
                "run `coopnav token create --scope admin` first, or set COOPNAV_ADMIN_TOKEN."
            )

    async def issue(self, scope: Scope, vehicle: str | None = None, label: str = "") -> tuple[Token, str]:
        """A new token, and its secret, which cannot be had again."""
        if (scope is Scope.VEHICLE) != (vehicle is not None):
            raise CoopnavError("a token of the scope vehicle names its vehicle, and no other token does.")
        secret = f"cnv_{secrets.token_urlsafe(32)}"
        digest, created = _digest(secret), datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        token = Token(
            digest[:_ID_DIGITS], scope, None if vehicle is None else check_vehicle_id(vehicle), label, created
        )
        await self._store.call("HSET", _TOKENS, digest, json.dumps(asdict(token)))
        return token, secret

    async def tokens(self) -> list[Token]:
        stored = await self._store.call("HVALS", _TOKENS)
        return sorted((Token(**json.loads(text)) for text in stored), key=lambda token: (token.created, token.id))

    async def revoke(self, id_or_secret: str) -> Token:
        """The token stays listed, so revoking the last one does not open the service."""
        for digest, text in (await self._store.call("HGETALL", _TOKENS)).items():
            token = replace(Token(**json.loads(text)), revoked=True)
            if token.id == id_or_secret or digest.decode() == _digest(id_or_secret):
                await self._store.call("HSET", _TOKENS, digest, json.dumps(asdict(token)))
                return token
        raise CoopnavError("there is no such token; `coopnav token list` shows their ids.")

    async def _any_issued(self) -> bool:
        return self._store.settings.admin_token is not None or bool(await self._store.call("EXISTS", _TOKENS))


class Pass:
    """The token of a stream that stays open. `grant` raises soon after the token is revoked."""

    def __init__(self, access: Access, authorization: str | None) -> None:
        self._access, self._authorization = access, authorization
        self._grant: Grant | None = None
        self._checked_s = 0.0

    async def grant(self) -> Grant:
        now_s = asyncio.get_running_loop().time()
        if self._grant is None or now_s - self._checked_s > RECHECK_S:
            self._grant, self._checked_s = await self._access.identify(self._authorization), now_s
        return self._grant


def _digest(secret: str) -> str:
    """A plain hash is enough, as a secret has 256 random bits."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
