# Any argument of Lightning's Trainer may be added.
max_epochs: 10  # gradient epochs, which follow the model's EM passes
accelerator: auto
devices: 1
