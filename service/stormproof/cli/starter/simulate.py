"""A stand-in for your simulator."""

import sys

width, gap, temp = map(float, sys.argv[1:])
print("cost =", (width - 4 - temp / 100) ** 2 + gap + 0.01 / gap)
