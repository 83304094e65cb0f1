# Any argument of Lightning's Trainer may be added.
max_epochs: 10  # gradient epochs, which follow the model's EM passes
accelerator: auto
devices: 1
deterministic: warn  # so that a resumed run repeats an unbroken one exactly, also on several threads
