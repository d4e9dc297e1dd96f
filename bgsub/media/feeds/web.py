"""Fetch from a camera's web server, with the login that its address holds."""

import hashlib
import http.client
import http.cookiejar
import ssl
import string
import urllib.request
from collections.abc import Callable
from urllib.parse import quote, unquote, urlsplit

FETCH_ERRORS = (OSError, ValueError, http.client.HTTPException)
PATIENCE_SECONDS = 10.0


class _DigestLogin(urllib.request.HTTPDigestAuthHandler):
    """With SHA-256 too, which newer cameras ask for first, and Python has only from 3.14 on."""

    def get_algorithm_impls(self, algorithm: str) -> tuple[Callable[..., str], Callable[..., str]]:
        def digest(*parts: str) -> str:
            name = algorithm.lower().replace("-", "")
            return hashlib.new(name, ":".join(parts).encode()).hexdigest()

        return digest, digest


class Web:
    """Speaks only HTTP and HTTPS, so that no playlist can name a local file."""

    def __init__(self, address: str, insecure: bool, patience: float = PATIENCE_SECONDS):
        self._patience = patience
        self._address = address
        self._cookies = http.cookiejar.CookieJar()
        self._context = ssl.create_default_context()
        self._context.set_ciphers("DEFAULT")  # older cameras have none of Python's shorter list
        if insecure:
            self._context.check_hostname = False
            self._context.verify_mode = ssl.CERT_NONE

    def open(self, url: str, headers: dict[str, str] | None = None) -> http.client.HTTPResponse:
        """Raises one of `FETCH_ERRORS`. Any thread may call it."""
        parts = urlsplit(url)
        bare = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
        request = urllib.request.Request(quote(bare, string.punctuation), headers=headers or {})
        return self._opener().open(request, timeout=self._patience)

    def _opener(self) -> urllib.request.OpenerDirector:
        """A new one each time: after five refusals, one would never send its login again."""
        given = urlsplit(self._address)
        logins = urllib.request.HTTPPasswordMgrWithDefaultRealm()
        if given.username is not None:
            home = f"{given.scheme}://{given.netloc.rpartition('@')[2]}/"
            logins.add_password(None, home, unquote(given.username), unquote(given.password or ""))
        opener = urllib.request.OpenerDirector()
        for handler in (
            urllib.request.ProxyHandler(_web_proxies()),
            urllib.request.HTTPHandler(),
            urllib.request.HTTPSHandler(context=self._context),
            urllib.request.UnknownHandler(),
            urllib.request.HTTPCookieProcessor(self._cookies),
            urllib.request.HTTPBasicAuthHandler(logins),
            _DigestLogin(logins),
            urllib.request.HTTPRedirectHandler(),
            urllib.request.HTTPDefaultErrorHandler(),
            urllib.request.HTTPErrorProcessor(),
        ):
            opener.add_handler(handler)
        return opener


def _web_proxies() -> dict[str, str]:
    """A proxy for any other scheme would fetch addresses that are otherwise refused."""
    proxies = urllib.request.getproxies()
    return {scheme: proxies[scheme] for scheme in ("http", "https") if scheme in proxies}
