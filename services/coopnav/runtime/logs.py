"""Structured logs on standard error: `log.info("lease taken", extra={"partition": 3})`."""

import json
import logging
from datetime import UTC, datetime

from coopnav.runtime.settings import Settings

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}


class _Formatter(logging.Formatter):
    def __init__(self, service: str, as_json: bool) -> None:
        super().__init__()
        self._service, self._as_json = service, as_json

    def format(self, record: logging.LogRecord) -> str:
        extra = {name: value for name, value in vars(record).items() if name not in _STANDARD}
        if record.exc_info:
            extra["exception"] = self.formatException(record.exc_info)
        if not self._as_json:
            details = "".join(f" {name}={json.dumps(value, default=str)}" for name, value in extra.items())
            return f"{self._service}: {record.getMessage()}{details}"
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "service": self._service,
            "message": record.getMessage(),
        }
        return json.dumps(line | extra, default=str)


def configure_logs(service: str, settings: Settings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(service, settings.log_format == "json"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("coopnav").setLevel(settings.log_level.upper())
