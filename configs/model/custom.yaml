# Your own subclass of tonemodel.SyllableScorer. Further keys are its arguments.
_target_: ???
