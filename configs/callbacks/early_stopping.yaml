# Any other argument of Lightning's EarlyStopping may be added.
early_stopping:
  monitor: dev_loss  # or dev_accuracy, loss, train_loss, train_accuracy
  patience: 3        # validations without improvement
