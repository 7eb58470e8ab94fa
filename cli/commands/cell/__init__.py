"""The commands of `dopusk cell`, on the reliability of the cell as a whole."""
