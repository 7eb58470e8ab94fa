"""Each kind of request, as a model with its handler. `REQUESTS` in ../requests.py lists them."""
