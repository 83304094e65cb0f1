# Keeps the best weights in best.ckpt, and makes model.ckpt from them.
best_checkpoint:
  monitor: dev_loss  # or dev_accuracy, loss, train_loss, train_accuracy
