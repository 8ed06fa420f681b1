"""Telling the log and `TAUFLUX_ALERT_URL` when a problem begins and when it ends."""

import json
import logging
import socket
import threading
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.request import HTTPRedirectHandler, Request, build_opener

from service.watch.problem import Problem

log = logging.getLogger(__name__)

_TIMEOUT_S = 5.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 1.0, 60.0
_MOST_WAITING = 200
_CLOSING_S = 2.0

Alert = dict[str, Any]


class Alerts:
    """Open problems are kept in a file, so that one which a restart ends is told as ended."""

    def __init__(self, url: str | None, memory: Path) -> None:
        self._memory = memory
        self._open: dict[str, Alert] = {}
        with suppress(OSError, ValueError, TypeError, AttributeError):
            self._open = {key: dict(each) for key, each in json.loads(memory.read_bytes()).items()}
        self._inherited = set(self._open)
        self._courier = _Courier(url) if url else None

    def update(self, problems: Iterable[Problem], complete: bool = True) -> None:
        """Unless the list is `complete`, it ends no problem from before the restart."""
        found, now = {each.key: each for each in problems}, datetime.now(UTC).isoformat()
        for key in self._inherited & found.keys():
            log.warning("problem, still: %s", found[key].message)
        self._inherited = set() if complete else self._inherited - found.keys()
        ended = [key for key in self._open if key not in found and key not in self._inherited]
        begun = [key for key in found if key not in self._open]
        for key in ended:
            self._tell("end", self._open.pop(key), now)
        for key in begun:
            self._open[key] = {**vars(found[key]), "since": now}
            self._tell("begin", self._open[key], now)
        if ended or begun:
            with suppress(OSError):  # A full disk is one of the problems.
                self._memory.write_text(json.dumps(self._open))

    def close(self) -> None:
        if self._courier is not None:
            self._courier.close()

    def _tell(self, event: str, alert: Alert, now: str) -> None:
        text = f"{'problem' if event == 'begin' else 'problem ended'}: {alert.get('message')}"
        log.log(logging.WARNING if event == "begin" else logging.INFO, "%s", text)
        if self._courier is not None:
            host = socket.gethostname()
            more = {"time": now, "host": host, "text": f"tauflux on {host}, {text}"}
            self._courier.send({"event": event, **alert, **more})


class _NoRedirects(HTTPRedirectHandler):
    """urllib would follow one with a GET, and take the lost alert for delivered."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class _Courier(threading.Thread):
    """Posts alerts in order. While the receiver is down, the latest of them wait."""

    def __init__(self, url: str) -> None:
        super().__init__(name="alerts", daemon=True)
        self._url = url
        self._waiting: deque[Alert] = deque(maxlen=_MOST_WAITING)
        self._news, self._closing = threading.Event(), threading.Event()
        self.start()

    def send(self, alert: Alert) -> None:
        self._waiting.append(alert)
        self._news.set()

    def close(self) -> None:
        self._closing.set()
        self._news.set()
        self.join(_CLOSING_S)

    def run(self) -> None:
        while self._waiting or not self._closing.is_set():
            self._news.wait()
            self._news.clear()
            while self._waiting:
                self._deliver(self._waiting.popleft())

    def _deliver(self, alert: Alert) -> None:
        retry_s = _FIRST_RETRY_S
        while (error := self._post(alert)) is not None:
            refused = isinstance(error, HTTPError) and error.code < 500 and error.code != 429
            if retry_s == _FIRST_RETRY_S or refused:
                # Not the error's whole text, which can hold the URL and so its secret.
                cause = getattr(error, "reason", type(error).__name__)
                log.warning("TAUFLUX_ALERT_URL did not take an alert: %s", cause)
            if refused or self._closing.wait(retry_s):
                return
            retry_s = min(2 * retry_s, _LONGEST_RETRY_S)

    def _post(self, alert: Alert) -> Exception | None:
        headers = {"Content-Type": "application/json"}
        try:
            request = Request(self._url, json.dumps(alert).encode(), headers)
            build_opener(_NoRedirects).open(request, timeout=_TIMEOUT_S).close()
        except HTTPError as error:
            error.close()
            return error
        except (OSError, HTTPException, ValueError) as error:
            return error
        return None
