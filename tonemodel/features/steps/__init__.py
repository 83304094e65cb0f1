"""The steps that filter and normalise a feature stream."""
