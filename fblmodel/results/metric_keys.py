"""The keys under which a study keeps a Model's metrics, whose names are the user's text."""

from urllib.parse import quote, unquote

_PREFIX = "metric_"


def metric_key(name: str) -> str:
    """Return a key that is safe in an archive, and that none of our own can clash with."""
    return _PREFIX + quote(name, safe="", errors="surrogatepass")


def metric_name(key: str) -> str | None:
    """Return the name behind such a key, and None for any other key."""
    if not key.startswith(_PREFIX):
        return None
    return unquote(key.removeprefix(_PREFIX), errors="surrogatepass")
