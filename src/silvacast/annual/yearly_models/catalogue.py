"""The built-in models."""

from __future__ import annotations

from importlib.resources import files

BUILT_IN = files("silvacast.annual.yearly_models") / "built_in"


def models() -> dict[str, str]:
    """The built-in models: each one's name, and its TOML text with comments."""
    found = sorted(BUILT_IN.iterdir(), key=lambda file: file.name.removesuffix(".toml"))
    return {file.name.removesuffix(".toml"): file.read_text("utf-8") for file in found}
