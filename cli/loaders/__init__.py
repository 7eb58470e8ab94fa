"""The user's tables, studies and models, read into what `analysis` takes."""
