"""The greatest sizes accepted. Each is checked before anything of that size is allocated."""

from sshybrid.errors import InputError

MICROPHONES = 256
DIRECTIONS = 100_000
MODELS = 20_000
SAMPLE_RATE = 384_000
RESPONSE_BYTES = 4 * 2**30
DICTIONARY_BYTES = 8 * 2**30
TOML_BYTES = 2**20
TEXT_BYTES = 256 * 2**20
SOURCES = 100
SCENE_SECONDS = 3600
SCENE_BYTES = 8 * 2**30
REFLECTION_ORDER = 180


def check_limit(what: str, size: float, limit: float, remedy: str) -> None:
    """Refuse a size above its limit."""
    if size > limit:
        raise InputError(f"{what} is {size:,.0f}, above the limit of {limit:,.0f}. {remedy}")
