"""What a model knows of a language, and a folder for each language that parses and pronounces its text."""
