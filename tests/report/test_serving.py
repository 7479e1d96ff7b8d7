"""`listen --serve`."""

import http.client
import re
import signal
import subprocess

from helpers import cli, start

from hrtf_jax import write_sofa


def test_the_page_alone_is_served_and_only_to_this_computer(listener, tmp_path, capsys):
    write_sofa(sofa := tmp_path / "me.sofa", listener, "")
    command = "listen", "--sofa", sofa, "--out", tmp_path / "page.html", "--serve", "--port"
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    with start(*command, 0, stdout=subprocess.PIPE, cwd=tmp_path) as server:
        try:
            said = next(line for line in server.stdout if "served at" in line)
            port = int(re.search(r"http://127\.0\.0\.1:(\d+)/ until", said)[1])

            def get(path, **headers):
                connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
                connection.request("GET", path, headers=headers)
                return connection.getresponse()

            assert get("/").read() == (tmp_path / "page.html").read_bytes()
            assert get("/me.sofa").status == get("/", Host="elsewhere.example").status == 404
            assert cli(*command, port) == 2 and "another --port" in capsys.readouterr().err
        finally:
            server.send_signal(signal.SIGINT)
        assert server.wait(30) == 0 and "Traceback" not in server.stderr.read()
