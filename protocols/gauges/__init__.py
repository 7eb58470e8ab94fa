"""What gauges send: files, lines of text and JSON, and the index by which a part is known again."""
