"""What a model knows of a language, and the code for each language that parses and pronounces its text."""
