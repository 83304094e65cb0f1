name: mce
eta: 1.0      # how much the best rival dominates the others
slope: 1.0    # of the sigmoid
rivals: null  # how many of the best wrong classes compete; null for all
