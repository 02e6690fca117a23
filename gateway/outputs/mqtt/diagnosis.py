"""Why the broker could not be reached, and what to do about it."""

import socket
import ssl

from aiomqtt.exceptions import MqttConnectError

from gateway.config.broker_url import BrokerUrl

_NAME_MISMATCH = {62, 64}  # OpenSSL's codes for a host name and an IP address
_NOT_YET_VALID = 9
_BAD_LOGIN = {"Bad user name or password", "Not authorized"}


def diagnose(error: Exception, url: BrokerUrl, *, has_worked: bool = False) -> str:
    broker = f"the broker at {url}"
    if not isinstance(error, MqttConnectError):
        cause = _unreachable(broker, error.__context__ or error, url)
        return cause or _hung_up(broker, url, has_worked=has_worked)
    if str(error.rc) in _BAD_LOGIN:
        return f"{broker} refused the login; check mqtt.username and mqtt.password"
    return f"{broker} refused the connection: {error.rc}"


def _unreachable(broker: str, cause: BaseException, url: BrokerUrl) -> str | None:
    match cause:
        case ssl.SSLCertVerificationError(verify_code=code) if code in _NAME_MISMATCH:
            return f"the certificate of {broker} is for another host name; use that in mqtt.url"
        case ssl.SSLCertVerificationError(verify_code=code, verify_message=words):
            fix = (
                "is this machine's clock right?" if code == _NOT_YET_VALID else "check mqtt.ca_file"
            )
            return f"the certificate of {broker} is not trusted ({words}); {fix}"
        case ConnectionRefusedError():
            return f"{broker} refused the connection; is it running, and is the port right?"
        case socket.gaierror() | UnicodeError():
            return f"the host name of {broker} cannot be resolved"
        case TimeoutError():
            return f"{broker} does not answer; check the network and the port"
        case ssl.SSLError() | ConnectionError() if url.uses_tls:
            pass
        case OSError(strerror=str(reason)) if not isinstance(cause, ConnectionError):
            return f"{broker} cannot be reached: {reason}"
    return None


def _hung_up(broker: str, url: BrokerUrl, *, has_worked: bool) -> str:
    if has_worked:  # so the URL is right
        return f"{broker} hangs up at once; is it, or the network to it, down?"
    if url.uses_tls:
        return (
            f"{broker} hung up during the TLS handshake; is that its TLS port, and does it want "
            "a client certificate that it trusts in mqtt.cert_file?"
        )
    return f"{broker} hung up at once; does that port need mqtts://, ws:// or wss:// in mqtt.url?"
