"""This serves the listening page alone, for phones that run no script in a page on disk."""

import ipaddress
import socket
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import psutil

from hrtf_jax.errors import InputError

THIS_COMPUTER, PORT = "127.0.0.1", 8765


def page_server(page: bytes, host: str, port: int) -> ThreadingHTTPServer:
    """Open the port. The server answers once its `serve_forever` is called."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            if urlsplit(self.path).path != "/" or not _is_ours(self.headers["Host"] or "", host):
                return self.send_error(HTTPStatus.NOT_FOUND)
            self.send_response(HTTPStatus.OK)
            self.send_header("Content-Type", "text/html; charset=utf-8")
            self.send_header("Content-Length", str(len(page)))
            self.end_headers()
            self.wfile.write(page)

        def log_message(self, *_: object) -> None:
            """Keep the terminal free of a line for each request."""

    class Server(ThreadingHTTPServer):
        def handle_error(self, *_: object) -> None:
            """Ignore a browser that leaves before it has the whole page."""

    try:
        return Server((host, port), Handler)
    except (OSError, OverflowError, TypeError) as error:
        raise InputError(
            f"The page cannot be served at {host}:{port} ({error}). Choose another --port, and "
            "give --host an IPv4 address of this computer."
        ) from error


def addresses_of(server: ThreadingHTTPServer) -> list[str]:
    """List what can be typed into a browser to open the page."""
    hosts = [server.server_address[0]]
    if hosts == ["0.0.0.0"]:
        own = (one for some in psutil.net_if_addrs().values() for one in some)
        hosts = [one.address for one in own if one.family == socket.AF_INET]
    return [f"http://{host!s}:{server.server_port}/" for host in hosts]


def _is_ours(named: str, host: str) -> bool:
    """Refuse other names, by which a website could point a browser here and read the sets."""
    name = named.partition(":")[0].lower()
    try:
        return name in ("localhost", host.lower()) or bool(ipaddress.ip_address(name))
    except ValueError:
        return name.endswith(".local")
