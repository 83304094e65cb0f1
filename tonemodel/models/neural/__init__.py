"""Neural encoders of whole utterances."""
