"""MIGRAD, HESSE and MINOS through iminuit."""
