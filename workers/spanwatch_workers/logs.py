"""Logs for the commands that run for ever: one JSON object a line, on standard error.

Whatever a call passes as `extra` becomes a key of its own: `log.info("restored", extra={"partition": 3})`.
"""

import json
import logging
import sys
from datetime import UTC, datetime

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **{key: value for key, value in vars(record).items() if key not in _STANDARD},
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry, ensure_ascii=False, default=str)


def configure_logging(level: int = logging.INFO) -> None:
    """Spanwatch logs from `level` up, and libraries from warnings up."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("spanwatch_workers").setLevel(level)
    # kafka-python logs every retry of every connection, and Apprise may quote a URL with its secret.
    # The failures that matter reach Spanwatch as exceptions, and are logged there.
    for name in ("kafka", "apprise", "urllib3"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
