"""The versioned file that keeps finished runs."""

import json
from dataclasses import asdict
from pathlib import Path

from bfo_lab.comparing.trial import Key, Trial

FORMAT = 3  # 2 has no `searches`; 1 has no `front` either, and no `release` in its keys


class TrialFile:
    """A JSON object on each line, appended as soon as a run ends."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)

    def read(self) -> list[Trial]:
        if not self.path.exists():
            return []
        data = self.path.read_bytes()
        if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
            raise ValueError(f"{self.path} is UTF-16: save it as UTF-8")
        lines = data.decode("utf-8-sig", errors="replace").replace("\r", "\n").split("\n")
        trials = [self._parse(line.strip()) for line in lines]
        return [trial for trial in trials if trial is not None]

    def append(self, trial: Trial) -> None:
        record = {"format": FORMAT, **asdict(trial), "key": trial.key._asdict()}
        with self.path.open("a+b") as file:
            file.seek(max(file.tell() - 1, 0))
            cut_off = file.read(1) not in (b"", b"\n")
            file.write(b"\n" * cut_off + json.dumps(record).encode() + b"\n")

    def _parse(self, line: str) -> Trial | None:
        opening = '{"format": '
        try:
            record = json.loads(line)
        except ValueError:
            if line.startswith(opening) or opening.startswith(line.strip("\0")):
                return None  # blank, or cut off by an interruption: that run is done again
            record = None
        if not isinstance(record, dict) or "format" not in record:
            raise ValueError(f"{self.path} is not a file of results: it has {line[:40]!r}")
        if record["format"] not in (1, 2, FORMAT):
            raise ValueError(
                f"{self.path} has format {record['format']!r}, and this release reads up to "
                f"format {FORMAT}: upgrade bfo-plugins"
            )
        try:
            if record.pop("format") == 1:
                record["key"]["release"] = "0.1.0"
            record.update(key=Key(**record["key"]), trace=list(map(tuple, record["trace"])))
            return Trial(**record)
        except (KeyError, TypeError) as error:
            raise ValueError(f"{self.path} has a damaged record: {error!r}") from None
