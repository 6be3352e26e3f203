"""One structure a file: when it applies, and how it is posed."""
