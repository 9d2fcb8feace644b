import os
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest

# The scripts are not a package: they import each other from their own folder.
sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "datasets"))


@pytest.fixture
def real_data():
    def locate(name):
        root = os.environ.get("TORCHFANTOM_DATA")
        if not root or not Path(root, name).exists():
            pytest.skip(f"needs {name} in the folder that TORCHFANTOM_DATA names")
        return Path(root, name)

    return locate


@pytest.fixture
def server(monkeypatch):
    """A loopback web server for `files`. It announces `missing` more bytes than it sends."""
    site = SimpleNamespace(files={}, missing=0, requests=[])

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            site.requests.append(self.path)
            body = site.files.get(self.path.lstrip("/"))
            if body is None:
                self.send_error(404)
                return
            self.send_response(200)
            self.send_header("Content-Length", str(len(body) + site.missing))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *arguments):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as web:
        site.url = f"http://127.0.0.1:{web.server_port}"
        thread = threading.Thread(target=web.serve_forever, args=(0.01,))
        thread.start()
        yield site
        web.shutdown()
        thread.join()
