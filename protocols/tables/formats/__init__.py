"""The file formats that hold a table, one to a module. `base` says what a format is, and `registry` lists them."""
