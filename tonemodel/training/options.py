"""Which of Lightning's options concern only gradient epochs. The command line reads this without importing torch."""

GRADIENT_OPTIONS = (
    "accumulate_grad_batches",
    "callbacks",
    "gradient_clip_algorithm",
    "gradient_clip_val",
    "limit_train_batches",
    "max_steps",
    "max_time",
    "min_epochs",
    "min_steps",
    "overfit_batches",
    "precision",
    "val_check_interval",
)
"""They would cut short or spoil an EM pass."""
