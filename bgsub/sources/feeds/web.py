"""Fetch from a camera's web server, with the login that its address holds."""

import http.client
import ssl
import urllib.request
from urllib.parse import unquote, urlsplit

FETCH_ERRORS = (OSError, ValueError, http.client.HTTPException)
PATIENCE_SECONDS = 10.0


class Web:
    """Speaks only HTTP and HTTPS, so that no playlist can name a local file."""

    def __init__(self, address: str, insecure: bool):
        given = urlsplit(address)
        logins = urllib.request.HTTPPasswordMgrWithDefaultRealm()
        if given.username is not None:
            home = f"{given.scheme}://{given.netloc.rpartition('@')[2]}/"
            logins.add_password(None, home, unquote(given.username), unquote(given.password or ""))
        context = ssl.create_default_context()
        if insecure:
            context.check_hostname = False
            context.verify_mode = ssl.CERT_NONE
        self._opener = urllib.request.OpenerDirector()
        for handler in (
            urllib.request.HTTPHandler(),
            urllib.request.HTTPSHandler(context=context),
            urllib.request.UnknownHandler(),
            urllib.request.HTTPCookieProcessor(),
            urllib.request.HTTPBasicAuthHandler(logins),
            urllib.request.HTTPDigestAuthHandler(logins),
            urllib.request.HTTPRedirectHandler(),
            urllib.request.HTTPDefaultErrorHandler(),
            urllib.request.HTTPErrorProcessor(),
        ):
            self._opener.add_handler(handler)

    def open(self, url: str, headers: dict[str, str] | None = None) -> http.client.HTTPResponse:
        """Raises one of `FETCH_ERRORS`."""
        parts = urlsplit(url)
        bare = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
        request = urllib.request.Request(bare, headers=headers or {})
        return self._opener.open(request, timeout=PATIENCE_SECONDS)
