"""Why the broker could not be reached, and what to do about it."""

import socket
import ssl

from aiomqtt.exceptions import MqttConnectError

from gateway.config.broker_url import BrokerUrl
from gateway.errors import BrokerError, unresolved

# OpenSSL's codes for what is wrong with a certificate.
_NAME_MISMATCH = {62, 64}
_NOT_YET_VALID, _EXPIRED = 9, 10
_UNKNOWN_ISSUER = {2, 7, 18, 19, 20, 21}
_BAD_LOGIN = {"Bad user name or password", "Not authorized"}


class ConnectRejected(BrokerError):
    """The broker was reached and turned us away, perhaps because of one of its limits."""

    def __init__(self, message: str, *, has_answered: bool) -> None:
        super().__init__(message)
        self.has_answered = has_answered
        """Whether it said so in MQTT, which shows that the URL is right."""


def diagnose(
    error: Exception, url: BrokerUrl, table: str = "mqtt", *, has_worked: bool = False
) -> BrokerError:
    """`table` is the one in the configuration whose keys the advice names."""
    broker = f"the broker at {url}"
    if not isinstance(error, MqttConnectError):
        if cause := _unreachable(broker, error.__context__ or error, url, table):
            return BrokerError(cause)
        return ConnectRejected(
            _hung_up(broker, url, table, has_worked=has_worked), has_answered=False
        )
    if str(error.rc) in _BAD_LOGIN:
        return BrokerError(
            f"{broker} refused the login; check {table}.username and {table}.password"
        )
    return ConnectRejected(f"{broker} refused the connection: {error.rc}", has_answered=True)


def _bad_certificate(error: ssl.SSLCertVerificationError, table: str) -> str:
    if error.verify_code in _NAME_MISMATCH:
        return f"is for another host name; use that in {table}.url"
    if error.verify_code == _EXPIRED:
        return "has expired, or that of its CA has; renew it, or set this machine's clock right"
    if error.verify_code == _NOT_YET_VALID:
        return "is not yet valid; is this machine's clock right?"
    fix = f"check {table}.ca_file" if error.verify_code in _UNKNOWN_ISSUER else "it needs a new one"
    return f"is not trusted ({error.verify_message}); {fix}"


def _unreachable(broker: str, cause: BaseException, url: BrokerUrl, table: str) -> str | None:
    match cause:
        case ssl.SSLCertVerificationError():
            return f"the certificate of {broker} {_bad_certificate(cause, table)}"
        case ssl.SSLError() if "CERTIFICATE_EXPIRED" in str(cause):
            return f"{broker} says that the certificate in {table}.cert_file has expired; renew it"
        case ConnectionRefusedError():
            return f"{broker} refused the connection; is it running, and is the port right?"
        case socket.gaierror() | UnicodeError():
            return f"{broker} cannot be reached: {unresolved(url.host)}"
        case TimeoutError():
            return f"{broker} does not answer; check the network and the port"
        case ssl.SSLError() | ConnectionError() if url.uses_tls:
            pass
        case OSError(strerror=str(reason)) if not isinstance(cause, ConnectionError):
            return f"{broker} cannot be reached: {reason}"
    return None


def _hung_up(broker: str, url: BrokerUrl, table: str, *, has_worked: bool) -> str:
    if has_worked:  # so the URL is right
        guess = "hangs up at once; is it, or the network to it, down?"
    elif url.uses_tls:
        guess = (
            "hung up during the TLS handshake; is that its TLS port, and does it want a client "
            f"certificate that it trusts in {table}.cert_file?"
        )
    else:
        guess = f"hung up at once; does that port need mqtts://, ws:// or wss:// in {table}.url?"
    return f"{broker} {guess} Or is it at its limit of connections?"
