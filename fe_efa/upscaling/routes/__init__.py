"""The routes from micro problems to effective values with errors. `route.py` chooses among them."""
