"""Checks, pytrees, control flow, compiling, threads, devices and files."""
