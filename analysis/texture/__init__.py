"""Surface texture from a stylus trace (docs/texture.md)."""
