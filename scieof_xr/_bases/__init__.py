"""Basis functions: arrays in, arrays out."""
