"""Reads the user's tables, studies and other files into what `analysis` takes, and says what is wrong with them."""
