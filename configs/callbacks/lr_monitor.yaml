# Logs the learning rate. The arguments are those of Lightning's LearningRateMonitor.
lr_monitor: {}
