"""The cell as it is now, for the page, the broker and the terminal."""
