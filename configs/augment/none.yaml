# Train on cached features.
{}
