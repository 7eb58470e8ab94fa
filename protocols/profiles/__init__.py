"""Surface profiles, as profilometers export them (docs/texture.md)."""
