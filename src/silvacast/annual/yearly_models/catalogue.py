"""The built-in models."""

from __future__ import annotations

from importlib.resources import files

BUILT_IN = files("silvacast.annual.yearly_models") / "built_in"


def models() -> dict[str, str]:
    """The built-in models: each one's name, and its TOML text with comments."""
    found = {
        f.name.removesuffix(".toml"): f for f in BUILT_IN.iterdir() if f.name.endswith(".toml")
    }
    return {name: found[name].read_text("utf-8") for name in sorted(found)}
