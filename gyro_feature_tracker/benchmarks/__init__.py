"""Protocols and peers. Only `bench` and `learn` import them."""
