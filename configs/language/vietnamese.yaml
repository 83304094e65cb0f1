# The national script. The tones are 1 ngang, 2 huyền, 3 ngã, 4 hỏi, 5 sắc and 6 nặng.
name: vietnamese
