"""From a checkpoint to predictions, alignments and exported posteriors."""
