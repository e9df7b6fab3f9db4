"""Rival points in a JSON-lines file, so that a rerun costs only the solves."""

import hashlib
import json

from .problem import Point


def key(problem):
    return hashlib.sha256(problem.script().encode()).hexdigest()[:24]


class Cache:
    def __init__(self, path=None):
        self.path = path
        text = path.read_text() if path and path.exists() else ""
        # Another run may be in the middle of the last line.
        rows = [json.loads(line) for line in text.split("\n")[:-1]]
        self.points = {row["key"]: Point.of(**row["point"]) for row in rows}

    def get(self, problem):
        return self.points.get(key(problem))

    def add(self, problem, point):
        if self.path:
            with self.path.open("a") as file:
                file.write(json.dumps({"key": key(problem), "point": point.plain()}) + "\n")
