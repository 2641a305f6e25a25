"""A tapered cantilever with a load at its tip, by finite elements. Usage: python beam.py DECK"""

import sys

with open(sys.argv[1]) as file:
    deck = dict(words for line in file if (words := line.partition("!")[0].split()))
length, width, root, tip, modulus, load = (
    float(deck[key]) for key in ("LENGTH", "WIDTH", "ROOT", "TIP", "MODULUS", "LOAD")
)
elements = int(deck["ELEMENTS"])

# The beam is statically determinate, so each element's bending is added in turn, from the root.
step, slope, deflection, stress = length / elements, 0.0, 0.0, 0.0
for element in range(elements):
    height = root + (tip - root) * (element + 0.5) / elements
    stiffness = modulus * width * height**3 / 12
    moment = load * (length - (element + 1) * step)
    deflection += slope * step + (moment * step**2 / 2 + load * step**3 / 3) / stiffness
    slope += (moment * step + load * step**2 / 2) / stiffness
    stress = max(stress, 6 * (moment + load * step / 2) / (width * height**2))

print(f" *** CANTILEVER, {elements} ELEMENTS ***")
print(f" max deflection = {deflection:.5E} m")
print(f" max stress     = {stress:.5E} Pa")
