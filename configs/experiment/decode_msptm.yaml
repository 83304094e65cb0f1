# @package _global_
# For `decode`: the shipped MSPTM scores each word as it ends (Cao et al. 2004, section 5).
tone_model: msptm
