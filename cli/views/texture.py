"""The texture of an exported trace, as JSON and as text."""

from ...reports.summaries.texture import TextureReport as TextureReport
