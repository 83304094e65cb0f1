"""The models, as plain `nn.Module`s with their estimators."""
