"""The command line: one file per verb, config in and files out."""
