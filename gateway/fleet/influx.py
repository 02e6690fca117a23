"""Writes lines to a database over HTTP, and tells a bad line from a database that is down."""

import re
import ssl
from base64 import b64encode
from collections.abc import Sequence
from http import HTTPStatus
from pathlib import Path
from urllib.parse import unquote_plus

import aiohttp
from yarl import URL

from gateway.config.text_file import read_text
from gateway.errors import GatewayError, UsageError
from gateway.log import FaultLog

WRITE_TIMEOUT = 30.0
MAX_TOKEN_BYTES = 10_000
_MAX_ANSWER_BYTES = 4096
_MAX_QUOTED = 200
_EXAMPLE = "http://localhost:8086/write?db=bms"
_MAY_BLAME_A_LINE = {HTTPStatus.BAD_REQUEST, HTTPStatus.UNPROCESSABLE_ENTITY}
_BLAMES_A_LINE = re.compile(r"unable to parse|field type conflict|(beyond|outside) retention")
_LOGIN_ADVICE = "check the token"
_URL_ADVICE = "check the write URL, and that the database or bucket exists"
_ADVICE = {
    HTTPStatus.BAD_REQUEST.value: _URL_ADVICE,
    HTTPStatus.UNAUTHORIZED.value: _LOGIN_ADVICE,
    HTTPStatus.FORBIDDEN.value: _LOGIN_ADVICE,
    HTTPStatus.NOT_FOUND.value: _URL_ADVICE,
    HTTPStatus.METHOD_NOT_ALLOWED.value: _URL_ADVICE,
}


class DatabaseError(GatewayError):
    """The database has not got the lines, and may take them later."""


class Database:
    """A write URL with its login. No message shows the URL's query, which may hold a password."""

    def __init__(self, url: str, token: str | None = None, ca_file: Path | None = None) -> None:
        parsed = _write_url(url)
        if token and parsed.user:
            raise UsageError("--influx has a login in it, and there is a token too; remove one.")
        login = f"{parsed.user}:{parsed.password or ''}" if parsed.user else token
        # Our times are in nanoseconds, which is every database's default.
        self._url = parsed.with_user(None).with_fragment(None).without_query_params("precision")
        self._headers = {"Content-Type": "text/plain; charset=utf-8"}
        if login:
            self._headers["Authorization"] = _authorization(login)
        self._tls = _tls(parsed, ca_file)
        self._secrets = [each for each in (token, parsed.password, parsed.query.get("p")) if each]
        self._name = f"the database at {self._url.with_query(None)}"
        self._faults = FaultLog()

    @property
    def identity(self) -> str:
        """What tells this database from another, and stays when its password is changed."""
        return str(self._url.without_query_params("u", "p"))

    async def write(self, http: aiohttp.ClientSession, lines: Sequence[bytes]) -> int:
        """Returns how many lines it has refused for good. It has the rest."""
        status, answer = await self._post(http, b"".join(lines))
        if _is_success(status, answer):
            return 0
        if status in _MAY_BLAME_A_LINE and "partial write" in answer:
            self._note_refusal(answer)
            dropped = re.search(r"dropped=(\d+)", answer)
            return min(len(lines), max(1, int(dropped[1]) if dropped else 0))
        if not await self._is_about_the_lines(http, status, answer):
            advice = _ADVICE.get(status, _URL_ADVICE if status < HTTPStatus.BAD_REQUEST else "")
            error = f"{self._name} answered with status {status} ({self._quoted(answer)})"
            raise DatabaseError(f"{error}; {advice}" if advice else error)
        if len(lines) == 1:
            self._note_refusal(answer)
            return 1
        half = len(lines) // 2
        return await self.write(http, lines[:half]) + await self.write(http, lines[half:])

    async def _is_about_the_lines(
        self, http: aiohttp.ClientSession, status: int, answer: str
    ) -> bool:
        """A wrong URL gets status 400 too, and must not cost a reading."""
        if status not in _MAY_BLAME_A_LINE:
            return status == HTTPStatus.REQUEST_ENTITY_TOO_LARGE
        return bool(_BLAMES_A_LINE.search(answer)) or _is_success(*await self._post(http, b""))

    async def _post(self, http: aiohttp.ClientSession, body: bytes) -> tuple[int, str]:
        try:
            async with http.post(
                self._url,
                data=body,
                headers=self._headers,
                ssl=self._tls or True,
                timeout=aiohttp.ClientTimeout(total=WRITE_TIMEOUT),
                allow_redirects=False,  # a login page would answer with success
            ) as response:
                answer = await response.content.read(_MAX_ANSWER_BYTES)
                return response.status, answer.decode(errors="replace").strip()
        except (aiohttp.ClientError, OSError) as error:
            raise DatabaseError(f"{self._name} {_failure(error)}") from None

    def _note_refusal(self, answer: str) -> None:
        self._faults.report(f"{self._name} refused a line: {self._quoted(answer)}", kind="line")

    def _quoted(self, answer: str) -> str:
        """An error may repeat the URL that was asked for."""
        text = unquote_plus(answer)
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text[:_MAX_QUOTED] or "no text"


def read_token(file: Path | None, from_environment: str | None) -> str | None:
    """No error shows the path, since it may be the token itself."""
    option = "--influx-token-file"
    text = read_text(file, MAX_TOKEN_BYTES, shown_as=option) if file else from_environment or ""
    token = text.strip()
    if (file and not token) or not token.isprintable():
        raise UsageError(f"{option if file else 'BMS_INFLUX_TOKEN'} must hold one line, the token.")
    return token or None


def _write_url(text: str) -> URL:
    try:
        url = URL(text.strip())
        if url.scheme in {"http", "https"} and url.host and url.port and url.path != "/":
            return url
    except ValueError:
        pass
    raise UsageError(f"--influx must be the database's whole write URL, such as {_EXAMPLE}.")


def _authorization(login: str) -> str:
    """`user:password` is for InfluxDB 1 and VictoriaMetrics, which have no tokens."""
    return f"Basic {b64encode(login.encode()).decode()}" if ":" in login else f"Token {login}"


def _tls(url: URL, ca_file: Path | None) -> ssl.SSLContext | None:
    if not ca_file:
        return None
    if url.scheme != "https":
        raise UsageError("--influx-ca-file needs TLS; begin --influx with https://.")
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError:
        raise UsageError(f"--influx-ca-file {ca_file} is no readable PEM certificate.") from None
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT  # as for the broker
    return context


def _is_success(status: int, answer: str) -> bool:
    """A write is answered with no text. A page of text comes from something else at that URL."""
    return HTTPStatus.OK <= status < HTTPStatus.MULTIPLE_CHOICES and not answer


def _failure(error: Exception) -> str:
    match error:
        case aiohttp.ClientConnectorCertificateError():
            return "has a certificate that is not trusted; check --influx-ca-file and the host name"
        case aiohttp.ClientSSLError():
            return "failed the TLS handshake; does that port need http://?"
        case aiohttp.ClientConnectorError():
            return "cannot be reached; is it running, and are the host and the port right?"
        case TimeoutError():
            return "does not answer"
    return "hung up without an answer"
