"""Fetch a stream of HTTP or HTTPS for ffmpeg, as its proxy on the loopback address.

Every user of a machine can read a program's arguments, so ffmpeg is given only a stand-in for the
address. The key to the proxy is in its environment, which they cannot read. This also lets
`--insecure` hold for HLS, where ffmpeg would apply it to the playlist alone.
"""

import base64
import hashlib
import http.client
import http.cookiejar
import http.server
import secrets
import ssl
import string
import threading
import urllib.error
import urllib.request
from codecs import BOM_UTF8
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import chain
from pathlib import PurePosixPath
from urllib.parse import quote, unquote, urljoin, urlsplit

from bgsub.errors import reason
from bgsub.media.feeds.playlist import DEAD_LINKS, Playlists
from bgsub.media.ffmpeg.contents import VIDEO_SUFFIXES
from bgsub.runtime.stopping import POLL_SECONDS

LINKS = "/link/"
PLAYLIST_SIGN = b"#EXTM3U"
CHUNK_BYTES = 1 << 16
UNVERIFIED = "its certificate cannot be verified; --insecure accepts it unverified"
MOST_BYTES = 8 << 20  # of a playlist: days of segments
# Some servers of live video state such a length, since their clients insist on one.
ENDLESS_LENGTHS = {
    base**power - less
    for base, least in ((2, 31), (10, 9))
    for power in range(least, 65)
    for less in (0, 1)
}
_SUFFIXES = {*VIDEO_SUFFIXES, ".m3u8", ".m3u", ".mpd"}  # by which ffmpeg knows a format
_ASKED = ("Range", "Accept", "User-Agent")
_ANSWERED = ("Content-Type", "Content-Length", "Content-Range", "Accept-Ranges")

Request = http.server.BaseHTTPRequestHandler

FETCH_ERRORS = (OSError, ValueError, http.client.HTTPException)
PATIENCE_SECONDS = 10.0


class Relay:
    """Serves a stream of HTTP to ffmpeg.

    ffmpeg opens its `address`, in its `environment`. `failure` is that of the last fetch. `is_file`
    is what the server or its playlist has said, and None while neither has.
    """

    def __init__(self, address: str, insecure: bool, patience: float = PATIENCE_SECONDS):
        self._stream = address
        self._web = Web(address, insecure, patience)
        self.failure: str | None = None
        self.playlists = Playlists()
        self._has_length = False
        self.loss: str | None = None  # why a segment could not be fetched, if any could not
        relay = self

        class Handler(Request):
            def do_GET(self) -> None:
                with suppress(OSError):  # ffmpeg has gone
                    relay._answer(self)

            def log_message(self, *arguments: object) -> None:
                pass

        self._server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        login = f"bgsub:{secrets.token_hex()}"
        self._authorization = b"Basic " + base64.b64encode(login.encode())
        host = f"127.0.0.1:{self._server.server_port}"
        self._home = f"http://{host}"
        self.environment = {"http_proxy": f"http://{login}@{host}", "no_proxy": ""}
        suffix = PurePosixPath(address.partition("?")[0]).suffix.lower()
        self.address = f"{self._home}/bgsub{suffix if suffix in _SUFFIXES else ''}"
        threading.Thread(
            target=self._server.serve_forever,
            args=(POLL_SECONDS,),
            daemon=True,
            name="bgsub-relay",
        ).start()

    @property
    def is_file(self) -> bool | None:
        is_live = self.playlists.is_live
        return (self._has_length or None) if is_live is None else not is_live

    def reconnect(self) -> None:
        """Get ready for a new connection by ffmpeg."""
        self._has_length = False
        self.playlists.reconnect()

    def close(self) -> None:
        if threading.main_thread().is_alive():  # or its thread has stopped, and would not answer
            self._server.shutdown()
        self._server.server_close()

    def _answer(self, request: Request) -> None:
        given = request.headers.get("Proxy-Authorization", "")
        if not secrets.compare_digest(given.encode(), self._authorization):
            request.send_response(407)
            request.send_header("Proxy-Authenticate", 'Basic realm="bgsub"')
            request.send_header("Content-Length", "0")
            request.end_headers()
            return
        if request.path.startswith(self._home + DEAD_LINKS):
            request.send_error(404)
            return
        asked = {name: request.headers[name] for name in _ASKED if name in request.headers}
        try:
            answer = self._web.open(self._remote(request.path), asked)
        except urllib.error.HTTPError as error:
            with error:
                self.failure = f"the server answered {error.code} {error.reason}"
                request.send_error(error.code)
        except FETCH_ERRORS as error:
            self.failure = _explained(error)
            request.send_error(502)
        else:
            self.failure = None
            with answer, suppress(*FETCH_ERRORS):
                self._pass_on(answer, request)
        if request.path != self.address:
            self.loss = self.loss or self.failure

    def _pass_on(self, answer: http.client.HTTPResponse, request: Request) -> None:
        """Send the server's answer on to ffmpeg. A playlist's links are made to lead here too."""
        data = answer.read(len(PLAYLIST_SIGN))
        if data == PLAYLIST_SIGN:
            text = (data + answer.read(MOST_BYTES)).decode(errors="replace")
            text = self.playlists.passed_on(text, lambda link: _local(urljoin(answer.url, link)))
            data = text.encode()
            kind = "application/vnd.apple.mpegurl"
            headers = {"Content-Length": str(len(data)), "Content-Type": kind}
            _send(request, 200, headers, [data])
            return
        if request.path == self.address:
            self._has_length |= _is_a_file(answer, data)
        headers = {name: answer.headers[name] for name in _ANSWERED if name in answer.headers}
        # Whatever has come is sent on at once, since frames may be timed by that.
        rest = iter(lambda: answer.read1(CHUNK_BYTES), b"")
        _send(request, answer.status, headers, chain([data] if data else [], rest))

    def _remote(self, url: str) -> str:
        if url == self.address:
            return self._stream
        path = url.removeprefix(self._home)
        if path.startswith(LINKS):
            return base64.urlsafe_b64decode(path.removeprefix(LINKS).partition("/")[0]).decode()
        return urljoin(self._stream, path.removeprefix("/"))  # as a manifest of DASH has them


def _explained(error: Exception) -> str:
    cause = getattr(error, "reason", None) if isinstance(error, urllib.error.URLError) else error
    if isinstance(cause, ssl.SSLCertVerificationError):
        return UNVERIFIED
    return reason(cause if isinstance(cause, Exception) else error)


def _local(url: str) -> str:
    """The stand-in for a URL.

    It ends in the same name, since ffmpeg checks a segment's extension.
    """
    packed = base64.urlsafe_b64encode(url.encode()).decode()
    return f"{LINKS}{packed}/{quote(PurePosixPath(urlsplit(url).path).name, safe='%')}"


def _is_a_file(answer: http.client.HTTPResponse, opening: bytes) -> bool:
    """Whether it is a whole video, by its stated length.

    A manifest of DASH has one too, but only leads to the video.
    """
    if answer.length is None or opening.removeprefix(BOM_UTF8).lstrip().startswith(b"<"):
        return False
    is_multipart = answer.headers.get_content_maintype() == "multipart"
    return not (is_multipart or answer.length + len(opening) in ENDLESS_LENGTHS)


def _send(request: Request, status: int, headers: dict[str, str], pieces: Iterable[bytes]) -> None:
    # Without a length or chunks, ffmpeg would take the end for a broken connection.
    is_chunked = "Content-Length" not in headers
    if is_chunked:
        headers["Transfer-Encoding"] = "chunked"
    request.send_response(status)
    request.send_header("Connection", "close")
    for name, value in headers.items():
        request.send_header(name, value)
    request.end_headers()
    for data in pieces:
        request.wfile.write(_chunk(data) if is_chunked else data)
    if is_chunked:
        request.wfile.write(_chunk(b""))


def _chunk(data: bytes) -> bytes:
    return b"%x\r\n%b\r\n" % (len(data), data)


class _DigestLogin(urllib.request.HTTPDigestAuthHandler):
    """Digest login with SHA-256 too, which newer cameras ask for, and Python has from 3.14 on."""

    def get_algorithm_impls(self, algorithm: str) -> tuple[Callable[..., str], Callable[..., str]]:
        def digest(*parts: str) -> str:
            name = algorithm.lower().replace("-", "")
            return hashlib.new(name, ":".join(parts).encode()).hexdigest()

        return digest, digest


class Web:
    """Fetches a stream's URLs: only by HTTP and HTTPS, so no playlist can name a local file."""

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
        """Request a URL, and return the response.

        Raises one of `FETCH_ERRORS`. Any thread may call it.
        """
        parts = urlsplit(url)
        bare = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
        request = urllib.request.Request(quote(bare, string.punctuation), headers=headers or {})
        return self._opener().open(request, timeout=self._patience)

    def _opener(self) -> urllib.request.OpenerDirector:
        """An opener that has the stream's login, cookies and proxies.

        A new one each time: after five refusals, one would never send its login again.
        """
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
    """The user's proxies for HTTP and HTTPS.

    A proxy for any other scheme would fetch addresses that are otherwise refused.
    """
    proxies = urllib.request.getproxies()
    return {scheme: proxies[scheme] for scheme in ("http", "https") if scheme in proxies}
