"""Prices to check the engine against. They share no numerics with it."""

from pidesplit.reference._fourier import FourierPrice, fourier_price

__all__ = ["FourierPrice", "fourier_price"]
