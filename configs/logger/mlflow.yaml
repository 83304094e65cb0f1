# It needs the extra `mlflow`. Any other argument of Lightning's MLFlowLogger may be added.
csv: {}
mlflow:
  experiment_name: tonemodel
  save_dir: null  # a folder that runs share; by default logs/mlflow in the run folder
