"""Who may ask what. Every request passes here, so a new route is guarded without doing anything.

With neither a password nor ingress, no route that changes anything is served at all.
"""

from http import HTTPStatus
from ipaddress import IPv6Address, ip_address

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler

from gateway.config.credentials import load_page_password
from gateway.config.schema import WebConfig
from gateway.web.exchange import Body, Rejection, json_reply, read_body
from gateway.web.login import SESSION_LIFETIME, Logins, LoginSession, is_same_secret

TOKEN_HEADER = "X-CSRF-Token"
LOGIN_PATH = "/login"
# Monitoring, and what the login form is made of. `/` shows that form until the user has logged in.
OPEN_PATHS = {"/healthz", "/metrics", "/", LOGIN_PATH, "/login.js", "/style.css", "/icon.svg"}
READING_METHODS = {hdrs.METH_GET, hdrs.METH_HEAD}


class _LoginBody(Body):
    password: str


class Guard:
    """Checks a request's peer and login, and for a change also its origin and token."""

    def __init__(self, config: WebConfig) -> None:
        self._config = config
        self._ingress_session = LoginSession() if config.ingress_peer else None
        password = None if config.ingress_peer else load_page_password(config)
        self._logins = Logins(password) if password else None
        # A browser sends a cookie to every port of its host, and each may have a gateway.
        self._cookie_name = f"bms_gateway_{str(config.listen).rpartition(':')[2]}"

    def routes(self) -> list[web.RouteDef]:
        routes = [web.get("/api/session", self._describe_session)]
        if self._logins:
            routes += [web.post(LOGIN_PATH, self._log_in), web.post("/logout", self._log_out)]
        return routes

    def needs_login(self, request: web.Request) -> bool:
        return bool(self._logins) and not self._session_of(request)

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if self._config.ingress_peer and _peer_of(request) != self._config.ingress_peer:
            raise Rejection(HTTPStatus.FORBIDDEN, "Open this page through Home Assistant.")
        if request.path not in OPEN_PATHS and self.needs_login(request):
            raise Rejection(HTTPStatus.UNAUTHORIZED, "Log in first.")
        if request.method not in READING_METHODS and not request.match_info.http_exception:
            self._check_change(request)
        return await handler(request)

    def _check_change(self, request: web.Request) -> None:
        if not _is_from_our_page(request):
            raise Rejection(
                HTTPStatus.FORBIDDEN,
                "This request did not come from the gateway's own page. If you use a reverse "
                "proxy, have it pass on the Host header.",
            )
        if request.path == LOGIN_PATH:
            return
        session, token = self._session_of(request), request.headers.get(TOKEN_HEADER, "")
        if not (session and is_same_secret(token, session.token)):
            raise Rejection(HTTPStatus.FORBIDDEN, "The page's token is wrong; reload the page.")

    def _session_of(self, request: web.Request) -> LoginSession | None:
        if self._logins:
            return self._logins.session_of(request.cookies.get(self._cookie_name, ""))
        return self._ingress_session

    async def _describe_session(self, request: web.Request) -> web.Response:
        session = self._session_of(request)
        return json_reply(
            {
                "can_manage": bool(session),
                "can_log_out": bool(self._logins),
                "allow": self._config.allow if session else [],
                "token": session and session.token,
            }
        )

    async def _log_in(self, request: web.Request) -> web.Response:
        assert self._logins  # or the route would not exist
        body, peer = await read_body(request, _LoginBody), _peer_of(request)
        # Nothing waits from here on, so attempts sent side by side are all counted.
        if seconds := self._logins.wait_for(peer):
            error = f"Too many wrong passwords. Try again in {seconds} s."
            reply = json_reply({"error": error, "fields": {}}, HTTPStatus.TOO_MANY_REQUESTS)
            reply.headers[hdrs.RETRY_AFTER] = str(seconds)
            return reply
        if not (session := self._logins.log_in(peer, body.password)):
            raise Rejection(HTTPStatus.UNAUTHORIZED, "That is not the password.")
        return self._reply_with_cookie(request, session.cookie, SESSION_LIFETIME)

    async def _log_out(self, request: web.Request) -> web.Response:
        if self._logins and (session := self._session_of(request)):
            self._logins.log_out(session)
        return self._reply_with_cookie(request, "", 0)

    def _reply_with_cookie(self, request: web.Request, value: str, lifetime: int) -> web.Response:
        reply = json_reply({})
        reply.set_cookie(
            self._cookie_name,
            value,
            path="",  # the browser then takes the page's folder, which includes a proxy's prefix
            max_age=lifetime,
            httponly=True,
            samesite="Lax",
            secure=request.headers.get(hdrs.ORIGIN, "").startswith("https:"),
        )
        return reply


def _peer_of(request: web.Request) -> str:
    """The address that the connection comes from. Headers can claim any."""
    if not request.remote:
        return ""
    address = ip_address(request.remote)
    return str(address.ipv4_mapped or address if isinstance(address, IPv6Address) else address)


def _is_from_our_page(request: web.Request) -> bool:
    """Goes by two headers that no script can set. Browsers send the first only over HTTPS."""
    if site := request.headers.get("Sec-Fetch-Site"):
        return site == "same-origin"
    origin = request.headers.get(hdrs.ORIGIN, "").lower().partition("://")[2]
    forwarded = request.headers.get(hdrs.X_FORWARDED_HOST, "").partition(",")[0].strip()
    return bool(origin) and origin in {request.host.lower(), forwarded.lower()}
