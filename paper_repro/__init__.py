"""The experiments of the five source documents, on jaxnn's public interface.

Each module without a leading underscore is one experiment. Its `run(quick, figures)` returns
Markdown that starts with a level-2 heading, and saves any figure in the folder `figures`, to be
linked as `figures/NAME.png`.
"""
