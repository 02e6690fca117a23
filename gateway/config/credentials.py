"""The login and the certificates for the broker, read from their files."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path

from gateway.config.schema import BrokerConfig, WebConfig
from gateway.config.text_file import read_text
from gateway.errors import UsageError

MAX_PASSWORD_BYTES = 65_000


@dataclass(frozen=True)
class Credentials:
    username: str | None
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None


def load_credentials(broker: BrokerConfig) -> Credentials:
    check_login_keys(broker)
    password = _typed_password(broker)
    if broker.password_file:
        password = read_password_file(broker.table, broker.password_file)
        _require_username(broker, password)
    return Credentials(broker.username or broker.url.username, password, _tls(broker))


def check_login_keys(broker: BrokerConfig) -> None:
    """Raises `UsageError` for keys that do not go together. It reads no file."""
    table = broker.table
    if broker.password and broker.password_file:
        raise UsageError(f"{table}.password and {table}.password_file are both set; remove one.")
    _require_username(broker, _typed_password(broker))
    files = [key for key in ("ca_file", "cert_file", "key_file") if getattr(broker, key)]
    # Or the password would go out in the clear while its owner thinks it safe.
    if files and not broker.url.uses_tls:
        raise UsageError(
            f"{table}.{files[0]} needs TLS; begin {table}.url with mqtts:// or wss://."
        )
    if broker.key_file and not broker.cert_file:
        raise UsageError(f"{table}.cert_file is missing; a key_file needs its certificate.")


def load_page_password(web: WebConfig) -> str | None:
    if web.password and web.password_file:
        raise UsageError("web.password and web.password_file are both set; remove one.")
    if not web.password_file:
        return web.password.get_secret_value() if web.password else None
    password = read_password_file("web", web.password_file)
    if not password or "\n" in password:  # no login form could give it
        raise UsageError("web.password_file must hold the password on one line.")
    return password


def read_password_file(table: str, path: Path) -> str:
    """The password in a table's `password_file`.

    No error shows the path, since it may be the password itself, typed into the wrong key.
    """
    key = f"{table}.password_file"
    try:
        return read_text(path, MAX_PASSWORD_BYTES, shown_as=key).rstrip("\n")
    except UsageError as error:
        advice = f"It must name a file; the password itself belongs in {table}.password."
        raise UsageError(str(error) if os.path.isfile(path) else f"{error} {advice}") from None  # noqa: PTH113 - Path.is_file raises for a long name


def _typed_password(broker: BrokerConfig) -> str | None:
    return broker.password.get_secret_value() if broker.password else broker.url.password


def _require_username(broker: BrokerConfig, password: str | None) -> None:
    if password and not (broker.username or broker.url.username):
        raise UsageError(f"{broker.table}.username is missing; a password needs one.")


def _tls(broker: BrokerConfig) -> ssl.SSLContext | None:
    table = broker.table
    if not broker.url.uses_tls:
        return None
    try:
        context = ssl.create_default_context(cafile=broker.ca_file)
    except OSError as error:
        problem = _problem(error, "a PEM certificate")
        raise UsageError(f"{table}.ca_file {broker.ca_file} {problem}.") from None
    # Python 3.13 turns this on, and it rejects the home-made authorities that most sites use.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if broker.cert_file:
        try:  # an empty password, or OpenSSL would prompt for one
            context.load_cert_chain(broker.cert_file, broker.key_file, password="")
        except OSError as error:
            problem = _problem(error, "part of a matching PEM pair with no passphrase")
            raise UsageError(f"{table}.cert_file or {table}.key_file {problem}.") from None
    return context


def _problem(error: OSError, wanted: str) -> str:
    is_content = isinstance(error, ssl.SSLError)
    return f"is not {wanted}" if is_content else f"cannot be read: {error.strerror}"
