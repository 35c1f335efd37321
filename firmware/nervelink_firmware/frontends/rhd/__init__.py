"""Intan's RHD2132, RHD2216 and RHD2164."""
