"""The nearest sequence whose neighbours differ by no more than a limit, by dynamic programming.

    minimize  Σ wᵢ (xᵢ − yᵢ)²   subject to   lowᵢ ≤ xᵢ ≤ highᵢ,  |xᵢ₊₁ − xᵢ| ≤ changeᵢ.

Let Fᵢ(x) be the least cost of the first i elements if the last of them is x. It is convex, and its derivative
is piecewise linear. Allowing a change moves the part left of its minimum to the left, and the other part to
the right, with a flat piece between. The derivative's knots are kept in two stacks, one for either side, so
that such a move is one addition. The solution is read off backward from the minima. Our own derivation.
"""

# A knot: its position, and how the derivative's slope and value change there from left to right.
_Knot = tuple[float, float, float]


def nearest_chain(
    targets: list[float], weights: list[float], low: list[float], high: list[float], changes: list[float]
) -> list[float]:
    """Exact, and nearly linear in time. It takes lists, which are faster to index than arrays."""
    left: list[_Knot] = []  # at their position − shift
    right: list[_Knot] = []  # at their position + shift
    minima, shift, best, first, last = [], 0.0, targets[0], low[0], high[0]
    for target, weight, least, most, change in zip(targets, weights, low, high, [*changes, 0.0], strict=True):
        first, last = max(first, least), min(last, most)  # the range that the earlier elements leave
        slope, value = weight, weight * (best - target)  # of the derivative, at `best`
        if best < first or (best <= last and value < 0):
            while right and (knot := right[-1][0] + shift) < last:
                if (reached := value + slope * (knot - best)) >= 0 and knot >= first:
                    break
                _, bend, jump = right.pop()
                left.append((knot + shift, bend, jump))
                best, slope, value = knot, slope + bend, reached + jump
        else:
            while left and (knot := left[-1][0] - shift) > first:
                if (reached := value + slope * (knot - best)) <= 0 and knot <= last:
                    break
                _, bend, jump = left.pop()
                right.append((knot - shift, bend, jump))
                best, slope, value = knot, slope - bend, reached - jump
        root, before, after = best - value / slope, (slope, 0.0), (slope, 0.0)
        if left and root < (knot := left[-1][0] - shift) and knot > first:  # it jumps past 0 at that knot
            _, bend, jump = left.pop()
            value += slope * (knot - best)
            root, before, after = knot, (slope - bend, value - jump), (slope, value)
        elif right and root > (knot := right[-1][0] + shift) and knot < last:
            _, bend, jump = right.pop()
            value += slope * (knot - best)
            root, before, after = knot, (slope, value), (slope + bend, value + jump)
        elif not first < root < last:
            root = min(max(root, first), last)
            before = after = slope, value + slope * (root - best)
        best = root
        minima.append(best)
        if best > first:
            left.append((best + shift, -before[0], -before[1]))
        else:
            left.clear()
        if best < last:
            right.append((best - shift, *after))
        else:
            right.clear()
        shift, first, last = shift + change, first - change, last + change

    for index in reversed(range(len(changes))):
        following, change = minima[index + 1], changes[index]
        minima[index] = min(max(minima[index], following - change), following + change)
    return minima
