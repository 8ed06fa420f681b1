"""Running the service under uvicorn."""

import logging
import signal
import socket
import threading
from types import FrameType

import uvicorn

from processing.errors import InputError
from service.acquisition.devices import DeviceWatch
from service.acquisition.trigger import TriggerGuard
from service.api.app import create_app
from service.api.tokens import load_tokens
from service.core import Service
from service.demo import start_demo
from service.errors import ConflictError, DiskFullError
from service.settings import Settings
from service.store import StoreUnavailableError
from service.warmup import compile_record_kernels

log = logging.getLogger(__name__)


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, service: Service) -> None:
        super().__init__(config)
        self._service = service

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        # uvicorn's own handler raises the signal again, which would skip closing the service.
        self.force_exit, self.should_exit = self.should_exit and sig == signal.SIGINT, True
        self._service.closing.set()
        threading.Thread(target=self._service.begin_closing).start()


def serve(settings: Settings, demo: bool = False) -> None:
    """Serve until SIGTERM or Ctrl-C, then drain the sources and close."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    logging.getLogger("service").setLevel(logging.INFO)
    try:
        with Service(settings) as service, _listen(settings) as listener:
            config = uvicorn.Config(
                create_app(service, load_tokens(settings, service.folder.path)),
                log_config=None,
                access_log=False,  # It would show a token that a user put into a URL.
                timeout_graceful_shutdown=2,
            )
            server = _Server(config, service)
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, server.handle_exit)
            threading.Thread(target=compile_record_kernels, daemon=True).start()
            service.campaigns.go_on()  # Only with a port to stop them through
            if demo:
                start_demo(service)
            host = f"[{settings.host}]" if ":" in settings.host else settings.host
            log.info("data in %s", service.folder.path)
            log.info("serving on http://%s:%d", host, listener.getsockname()[1])
            server.run([listener])
    except (StoreUnavailableError, DiskFullError, ConflictError) as error:
        raise InputError(str(error)) from None


def switch_off_triggers() -> None:
    """All that a start does when its settings cannot be used. The driver finds its own library."""
    TriggerGuard(DeviceWatch(None)).switch_off()


def _listen(settings: Settings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family)
    except OSError as error:
        cause = (error.strerror or "").partition(" (")[0]
        raise InputError(f"cannot listen on {settings.host}:{settings.port}: {cause}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
